import { excerpt } from '../../src/base/errors.js'
import { LIMITS } from '../../src/base/units.js'
import type { ReadRequest } from '../../src/contracts/format.js'
import { ByteBuffer, viewOf } from '../../src/records/byte-buffer.js'
import { findField } from '../../src/records/schema.js'
import { MAX_REJECTED } from '../cells/misfits.js'
import { findLineBreak, LF, OPEN_BRACE, SLACK_BYTES } from '../characters/ascii.js'
import { JsonFault } from '../json-parsing/lexer.js'
import { collectLines, type LineCollector, lineAround } from '../json-parsing/lines.js'
import { JsonParser } from '../json-parsing/parser.js'
import { JsonTable } from '../json-parsing/table.js'
import { BATCH_BYTES, type Extent, type Rejection, type Scan } from '../text-input/read-records.js'
import type { Block } from '../text-input/window.js'
import { type ChangeDialect, JsonPart, objectText } from './message.js'

export interface ChangeColumns {
  readonly kindColumn: string
  readonly metadataColumn: string | undefined
}

/** Respells each message as its rows, as plain JSON objects on one line. */
class Flattener implements LineCollector {
  readonly parser: JsonParser
  readonly text = new ByteBuffer()
  /** For the offset of each line in `text`, that of its message in the block. */
  readonly origins = new Map<number, number>()
  readonly #dialect: ChangeDialect
  readonly #columns: ChangeColumns

  constructor(block: Block, dialect: ChangeDialect, columns: ChangeColumns) {
    this.parser = new JsonParser(block, false)
    this.#dialect = dialect
    this.#columns = columns
  }

  get length(): number {
    return this.text.length
  }

  get isFull(): boolean {
    // The rows of these messages must all go into one batch, even if each of them is bad.
    return this.text.length > 2 * BATCH_BYTES || this.origins.size >= MAX_REJECTED
  }

  add(at: number): number {
    const { kindColumn, metadataColumn } = this.#columns
    const message = new JsonPart(this.parser, at, this.parser.skipValue(at, 0))
    const { changes, metadata } = this.#dialect.decode(message)
    const extra: [string, string][] = []
    if (metadataColumn !== undefined)
      extra.push([metadataColumn, objectText([...metadata].map(([key, part]) => [key, part.text]))])
    const start = this.text.length
    this.origins.set(start, at)
    for (const { kind, row } of changes) {
      const taken = [kindColumn, metadataColumn].find((name) => name !== undefined && row.has(name))
      if (taken !== undefined) {
        const remedy = 'Choose another `kindColumn` (--kind-column) or `metadataColumn` (--change-metadata)'
        throw new JsonFault(`the row has a column ${excerpt(taken)} of its own`, remedy)
      }
      this.text.writeText(objectText([[kindColumn, `"${kind}"`], ...row, ...extra]))
      if (this.text.length - start > LIMITS.recordBytes)
        throw new JsonFault('the message holds too many rows', 'Split it')
    }
    this.text.writeByte(LF)
    return message.end
  }

  truncate(length: number): void {
    this.text.length = length
  }
}

/** Reads change messages, one on each line, as rows with a column for their kind. A message is good or bad as a whole. */
export class ChangeScanner {
  readonly #table: JsonTable
  readonly #dialect: ChangeDialect
  readonly #columns: ChangeColumns

  constructor(request: ReadRequest, dialect: ChangeDialect, columns: ChangeColumns) {
    const { declared } = request
    const kind = { name: columns.kindColumn, type: { kind: 'string' }, nullable: true } as const
    const needsKind = declared?.strict === true && findField(declared, kind.name) === undefined
    this.#table = new JsonTable(
      needsKind ? { ...request, declared: { ...declared, fields: [kind, ...declared.fields] } } : request,
      {},
      false,
    )
    this.#dialect = dialect
    this.#columns = columns
  }

  scan(block: Block, stop: number): Scan<never> {
    const flattener = new Flattener(block, this.#dialect, this.#columns)
    const messages = collectLines(flattener, block, stop)
    const { text, origins } = flattener
    text.reserve(SLACK_BYTES)
    const flat: Block = { bytes: text.bytes, view: viewOf(text.bytes), length: text.length, isLast: true }
    const rows = this.#table.read(flat, flat.length, () => collectLines(this.#rowCollector(), flat, flat.length))
    const misfits = rows.rejected.map(({ start, fault }): Rejection => {
      const origin = origins.get(start)!
      return { start: origin, end: findLineBreak(block.bytes, origin), fault }
    })
    const rejected = [...messages.rejected, ...misfits].sort((a, b) => a.start - b.start)
    const extentOf = (row: number): Extent => lineAround(block.bytes, origins.get(rows.extentOf(row).start)!)
    return { ...messages, rejected, batch: rows.batch, extentOf }
  }

  #rowCollector(): LineCollector {
    const table = this.#table
    return {
      parser: table.parser,
      isFull: false,
      get length(): number {
        return table.length
      },
      add(at): number {
        while (table.parser.bytes[at] === OPEN_BRACE) at = table.add(at)
        return at
      },
      truncate: (length) => table.truncate(length),
    }
  }
}
