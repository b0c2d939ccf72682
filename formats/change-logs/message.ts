import { OPEN_BRACE, OPEN_BRACKET } from '../characters/ascii.js'
import { JsonFault } from '../json-parsing/lexer.js'
import type { JsonParser } from '../json-parsing/parser.js'

export const CHANGE_KINDS = ['insert', 'update_before', 'update_after', 'delete'] as const

/** What a change row does to its table. An update is two rows: the old one and the new one. */
export type ChangeKind = (typeof CHANGE_KINDS)[number]

/** An object's values as JSON text, so that numbers keep every digit. */
export type Members = Map<string, string>

export interface Change {
  readonly kind: ChangeKind
  readonly row: Members
}

/** Half of an update is written as a delete or an insert, which every reader takes. This key keeps its real kind. */
export const KIND_KEY = 'row_kind'

/** A part of a message that is known to be valid JSON. */
export class JsonPart {
  readonly #parser: JsonParser
  readonly #start: number
  readonly end: number

  constructor(parser: JsonParser, start: number, end: number) {
    this.#parser = parser
    this.#start = start
    this.end = end
  }

  get text(): string {
    return this.#parser.bytes.toString('utf8', this.#start, this.end)
  }

  get isNull(): boolean {
    return this.end - this.#start === 4 && this.text === 'null'
  }

  /** Undefined if it is not an object. */
  get members(): Map<string, JsonPart> | undefined {
    return this.#parser.bytes[this.#start] === OPEN_BRACE ? new Map(this.#entries()) : undefined
  }

  /** Undefined if it is not a list. */
  get items(): JsonPart[] | undefined {
    return this.#parser.bytes[this.#start] === OPEN_BRACKET ? this.#entries().map(([, item]) => item) : undefined
  }

  #entries(): [string, JsonPart][] {
    const entries: [string, JsonPart][] = []
    this.#parser.skipValue(this.#start, 0, (key, start, end) =>
      entries.push([key, new JsonPart(this.#parser, start, end)]),
    )
    return entries
  }
}

/** How one tool spells changes. */
export interface ChangeDialect {
  readonly name: string
  /** The changes in a message, and what it says besides. Throws a `JsonFault`. */
  decode(message: JsonPart): { readonly changes: readonly Change[]; readonly metadata: ReadonlyMap<string, JsonPart> }
  /** The members of a message, given its rows as JSON text. An insert has no `before`, and a delete no `after`. */
  encode(before: string | undefined, after: string | undefined): string
}

export function notAChange(name: string, problem: string): JsonFault {
  const remedy = `Check that the file is ${name}, read it as jsonl (--from jsonl), or skip such messages (--on-bad-record skip)`
  return new JsonFault(problem, remedy)
}

/** The kind of an insert or a delete, or the half of an update that it stands for. */
export function markedKind(kind: 'insert' | 'delete', message: ReadonlyMap<string, JsonPart>): ChangeKind {
  const half = kind === 'insert' ? 'update_after' : 'update_before'
  return message.get(KIND_KEY)?.text === `"${half}"` ? half : kind
}

export function objectText(members: Iterable<readonly [string, string]>): string {
  return `{${Array.from(members, ([key, value]) => `${JSON.stringify(key)}:${value}`).join(',')}}`
}
