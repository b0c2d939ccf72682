import { excerpt, UsageError } from '../../base/errors.js'
import { LIMITS } from '../../base/units.js'

export interface Literal {
  readonly text: string
  readonly isQuoted: boolean
}

export type Operator = '=' | '!=' | '<' | '<=' | '>' | '>='

export type Condition =
  | { readonly kind: 'and' | 'or'; readonly parts: readonly Condition[] }
  | { readonly kind: 'not'; readonly part: Condition }
  | { readonly kind: 'compare'; readonly column: string; readonly operator: Operator; readonly literal: Literal }
  | { readonly kind: 'null'; readonly column: string }
  | { readonly kind: 'like'; readonly column: string; readonly pattern: string }

const TOKEN = /'(?:[^']|'')*'|"(?:[^"]|"")*"|[<>!=]=|<>|[\p{L}\p{N}_.:+-]+|\S/gu
const OPERATORS = new Map<string, Operator>([
  ...(['=', '!=', '<', '<=', '>', '>='] as const).map((name) => [name, name] as const),
  ['==', '='],
  ['<>', '!='],
])

class Parser {
  readonly #text: string
  readonly #tokens: string[]

  constructor(text: string) {
    this.#text = text
    this.#tokens = (text.match(TOKEN) ?? []).reverse()
  }

  parse(): Condition {
    const condition = this.#joined('or', 0)
    return this.#tokens.length === 0 ? condition : this.#fail('and, or, or the end')
  }

  #joined(kind: 'and' | 'or', depth: number): Condition {
    const parts: Condition[] = []
    do parts.push(kind === 'or' ? this.#joined('and', depth) : this.#single(depth))
    while (this.#accept(kind))
    return parts.length === 1 ? parts[0]! : { kind, parts }
  }

  #single(depth: number): Condition {
    if (depth > LIMITS.nestingDepth) this.#fail('fewer brackets')
    if (this.#accept('not')) return { kind: 'not', part: this.#single(depth + 1) }
    if (!this.#accept('(')) return this.#test(this.#column())
    const inner = this.#joined('or', depth + 1)
    this.#expect(')')
    return inner
  }

  #test(column: string): Condition {
    const compare = (operator: Operator): Condition => ({ kind: 'compare', column, operator, literal: this.#literal() })
    const operator = OPERATORS.get(this.#tokens.at(-1) ?? '')
    if (operator !== undefined) return this.#tokens.pop() ? compare(operator) : this.#fail('a value')
    const isNullTest = this.#accept('is')
    const isNegated = this.#accept('not')
    let part: Condition
    if (isNullTest) {
      this.#expect('null')
      part = { kind: 'null', column }
    } else if (this.#accept('like')) {
      part = { kind: 'like', column, pattern: this.#literal().text }
    } else if (this.#accept('between')) {
      const low = compare('>=')
      this.#expect('and')
      part = { kind: 'and', parts: [low, compare('<=')] }
    } else if (this.#accept('in')) {
      this.#expect('(')
      const parts = [compare('=')]
      while (this.#accept(',')) parts.push(compare('='))
      this.#expect(')')
      part = { kind: 'or', parts }
    } else if (isNegated) {
      return this.#fail('in, like or between')
    } else {
      part = { kind: 'compare', column, operator: '=', literal: { text: 'true', isQuoted: false } }
    }
    return isNegated ? { kind: 'not', part } : part
  }

  #column(): string {
    const token = this.#tokens.at(-1) ?? ''
    if (!/^(?:[\p{L}_]|".*"$)/su.test(token)) this.#fail('a column name')
    this.#tokens.pop()
    return token.startsWith('"') ? token.slice(1, -1).replaceAll('""', '"') : token
  }

  #literal(): Literal {
    if (!this.#accept('date')) this.#accept('timestamp')
    const token = this.#tokens.at(-1) ?? ''
    const isQuoted = /^'.*'$/s.test(token)
    if (!isQuoted && !/^(?:[+-]?\.?\d|(?:true|false)$)/i.test(token)) {
      this.#fail(
        token.toLowerCase() === 'null'
          ? '"is null" or "is not null"'
          : "a number, true, false or text in 'single quotes'",
      )
    }
    this.#tokens.pop()
    return { text: isQuoted ? token.slice(1, -1).replaceAll("''", "'") : token.toLowerCase(), isQuoted }
  }

  #accept(word: string): boolean {
    return this.#tokens.at(-1)?.toLowerCase() === word && this.#tokens.pop() !== undefined
  }

  #expect(word: string): void {
    if (!this.#accept(word)) this.#fail(word)
  }

  #fail(expected: string): never {
    const found = this.#tokens.length === 0 ? 'ends too early' : `cannot have ${excerpt(this.#tokens.at(-1)!)} there`
    throw new UsageError({ problem: `the condition ${excerpt(this.#text)} ${found}`, remedy: `Write ${expected}` })
  }
}

/** Reads SQL's comparisons with constants, `is null`, `in`, `between` and `like`, joined by `and`, `or` and `not`. */
export function parseCondition(text: string): Condition {
  return new Parser(text).parse()
}

export function columnsOf(condition: Condition): string[] {
  if ('parts' in condition) return condition.parts.flatMap(columnsOf)
  return 'part' in condition ? columnsOf(condition.part) : [condition.column]
}
