import { SchemaError } from '../../src/base/errors.js'
import { appendValue } from '../../src/records/append-value.js'
import type { ColumnBuilder } from '../../src/records/column-builder.js'
import { widenType } from '../../src/records/infer.js'
import { parseJson } from '../../src/records/json-text.js'
import type { DataType } from '../../src/records/schema.js'
import { numberFor, type Syntax, type Target, widenForNumber } from '../cells/build-column.js'
import { BOOLEAN, type Cells, ESCAPED, endAt, NUMBER, OBJECT, startAt, TEXT, tagAt } from '../cells/cells.js'
import { POINT } from '../characters/ascii.js'
import type { Fault } from '../text-input/read-records.js'
import type { Block } from '../text-input/window.js'

const STRING_OR_LOOSE_PART = /("[^"\\]*(?:\\.[^"\\]*)*")|\s+|(NaN|-?Infinity)/g

/** Valid JSON on one line, with its numbers spelled as they were. */
export function compactJson(text: string): string {
  if (!/[\sNI]/.test(text)) return text
  return text.replace(
    STRING_OR_LOOSE_PART,
    (_, string?: string, float?: string) => string ?? (float ? `"${float}"` : ''),
  )
}

/** The text is valid JSON by now, so only a number's size can be wrong with it. */
function withinRange<T>(parse: () => T): T {
  try {
    return parse()
  } catch (cause) {
    if (!(cause instanceof SyntaxError)) throw cause
    throw new SchemaError({ problem: cause.message, remedy: 'Declare the column as string in the schema (--schema)' })
  }
}

/** What JSON's values mean for columns. A string stays a string unless its column is declared. */
export class JsonSyntax implements Syntax {
  readonly block: Block
  readonly decimalMark = POINT
  readonly dialect = undefined
  readonly #rejectAt: (offset: number, fault: Fault) => void

  constructor(block: Block, rejectAt: (offset: number, fault: Fault) => void) {
    this.block = block
    this.#rejectAt = rejectAt
  }

  plainTag({ type: { kind }, isDeclared }: Target): number {
    if (kind === 'boolean') return BOOLEAN
    if (kind === 'date' || kind === 'timestamp') return isDeclared ? TEXT : -1
    return kind === 'string' ? TEXT : NUMBER
  }

  widen({ type, path }: Target, cells: Cells, row: number): DataType {
    const tag = tagAt(cells, row)
    if (type.kind === 'json' || (type.kind === 'string' && tag === ESCAPED)) return type
    if (tag >= OBJECT) return { kind: 'json' }
    if (tag === NUMBER) return withinRange(() => widenForNumber(type, this.#source(cells, row), 'json', path))
    return widenType(type, tag === BOOLEAN ? true : '', 'json', path)
  }

  append(builder: ColumnBuilder, { type, path }: Target, cells: Cells, row: number): void {
    if (type.kind === 'json') builder.appendText(compactJson(this.#source(cells, row)))
    else if (type.kind === 'string' && tagAt(cells, row) > ESCAPED) builder.appendText(this.#source(cells, row))
    else appendValue(builder, this.#value(cells, row, type), path)
  }

  reject(cells: Cells, row: number, fault: Fault): void {
    this.#rejectAt(startAt(cells, row), fault)
  }

  #source(cells: Cells, row: number): string {
    const quotes = tagAt(cells, row) <= ESCAPED ? 1 : 0
    return this.block.bytes.toString('utf8', startAt(cells, row) - quotes, endAt(cells, row) + quotes)
  }

  #value(cells: Cells, row: number, type: DataType): unknown {
    const tag = tagAt(cells, row)
    const source = this.#source(cells, row)
    if (tag <= ESCAPED) return JSON.parse(source)
    return withinRange(() => (tag === NUMBER ? numberFor(type, source) : parseJson(compactJson(source))))
  }
}
