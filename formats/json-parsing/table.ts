import { UsageError } from '../../src/base/errors.js'
import type { ReadRequest } from '../../src/contracts/format.js'
import type { Column } from '../../src/records/column.js'
import { type DataType, type Field, isTentative } from '../../src/records/schema.js'
import { ESCAPED, startAt, TEXT, tagAt } from '../cells/cells.js'
import { Misfits } from '../cells/misfits.js'
import { TableSchema } from '../cells/table-schema.js'
import { OPEN_BRACE } from '../characters/ascii.js'
import type { Extent, Fault, Scan, ScanProgress, TextOptions } from '../text-input/read-records.js'
import type { Block } from '../text-input/window.js'
import { buildJsonColumn, hasCells, rejectMissing, rejectUnlisted } from './columns.js'
import { JsonFault } from './lexer.js'
import { lineAround } from './lines.js'
import { JsonNode } from './node.js'
import { JsonParser } from './parser.js'
import { JsonRuns } from './runs.js'
import { JsonSyntax } from './syntax.js'

export interface JsonReadOptions extends TextOptions {
  /** Read each record, which may then be any JSON value, into one column of this name. */
  readonly valueColumn?: string | undefined
  /**
   * Give each record with just the keys and values that its text has. Otherwise records share their columns and types,
   * which is several times faster, and a key that only others have is null.
   */
  readonly asWritten?: boolean | undefined
}

const WHOLE_RECORD: Field = { name: 'record', type: { kind: 'json' }, nullable: true }

function wholeRecordsOf({ start, end, declared }: ReadRequest, { valueColumn }: JsonReadOptions): ReadRequest {
  if ((declared ?? valueColumn) === undefined) return { start, end, declared: { fields: [WHOLE_RECORD] } }
  throw new UsageError({
    problem:
      'records that are read as they were written (asWritten, --as-written) have no declared types or value column',
    remedy: "Leave those out, or declare the types in the sink's schema",
  })
}

// Every column takes memory for every row, so records with many different keys make shorter batches.
const MAX_CELLS_PER_BATCH = 1 << 21

function canInfer(type: DataType): boolean {
  return type.kind !== 'map' && !isTentative(type)
}

/** Collects the JSON records of one file, block by block, and makes column batches of them. */
export class JsonTable {
  readonly parser: JsonParser
  readonly #schema: TableSchema
  readonly #root = new JsonNode('')
  readonly #valueNode: JsonNode | undefined
  readonly #isAsWritten: boolean
  readonly #misfits = new Misfits()
  #length = 0
  #runs: JsonRuns | undefined

  constructor(request: ReadRequest, options: JsonReadOptions, spansLines: boolean) {
    const bytes = Buffer.alloc(0)
    this.parser = new JsonParser({ bytes, view: new DataView(bytes.buffer) }, spansLines)
    this.#isAsWritten = options.asWritten === true
    this.#schema = new TableSchema(this.#isAsWritten ? wholeRecordsOf(request, options) : request, canInfer)
    const valueColumn = this.#isAsWritten ? WHOLE_RECORD.name : options.valueColumn
    this.#valueNode = valueColumn === undefined ? undefined : this.#root.addMember(valueColumn)
  }

  get length(): number {
    return this.#length
  }

  get isFull(): boolean {
    return this.#length * this.parser.nodeCount > MAX_CELLS_PER_BATCH
  }

  /**
   * Makes a batch of the records that `collect` adds. It is called again if some do not fit the schema. `extentAt` finds
   * the record whose JSON starts at an offset.
   */
  read(
    block: Block,
    stop: number,
    collect: (stop: number) => ScanProgress,
    extentAt: (at: number) => Extent = (at) => lineAround(block.bytes, at),
  ): Scan<never> {
    this.parser.bytes = block.bytes
    this.parser.view = block.view
    this.#runs = undefined
    const { scan, columns } = this.#misfits.settle(stop, (settledStop) => {
      this.truncate(0)
      return { scan: collect(settledStop), columns: this.#buildColumns(block) }
    })
    const batch = this.#schema.commit(columns, this.length)
    const records = this.#isAsWritten ? Array.from(batch, (row) => row[WHOLE_RECORD.name] as never) : batch
    return { ...scan, batch: records, extentOf: (row) => extentAt(this.recordStarts()(row)) }
  }

  /** Adds the value at `at` as a record and returns its end. After a `JsonFault`, the caller must `truncate`. */
  add(at: number): number {
    const misfit = this.#misfits.get(at)
    if (misfit !== undefined) throw new JsonFault(misfit.problem, misfit.remedy, misfit.column)
    const row = this.#length++
    if (this.#valueNode !== undefined) return this.parser.parseValue(this.#valueNode, row, at, 1)
    if (this.parser.bytes[at] === OPEN_BRACE) return this.parser.parseValue(this.#root, row, at, 0)
    this.parser.skipValue(at, 0)
    throw new JsonFault(
      'the record is not a JSON object, so it has no columns',
      'Name a column for such values with `valueColumn` (--value-column) or, if the file is one array, use json() (--from json)',
    )
  }

  /** Adds the everyday lines from `at` on, many at once, and returns where the next line starts. */
  addLines(block: Block, at: number, stop: number): number {
    const { nodeCount } = this.parser
    if (this.#valueNode !== undefined || !this.#misfits.isEmpty || !JsonRuns.suits(nodeCount)) return at
    if (this.#runs?.nodeCount !== nodeCount) this.#runs = new JsonRuns(block, this.#root, nodeCount)
    const added = this.#runs.add(at, stop, this.#length, Math.floor(MAX_CELLS_PER_BATCH / nodeCount) + 1 - this.#length)
    this.#length += added
    return added === 0 ? at : this.#runs.end
  }

  /** Tells where in the block each record so far starts. */
  recordStarts(): (row: number) => number {
    const records = (this.#valueNode ?? this.#root).cells(this.#length)
    return (row) => startAt(records, row) - (tagAt(records, row) === TEXT || tagAt(records, row) === ESCAPED ? 1 : 0)
  }

  truncate(length: number): void {
    if (length === this.length) return
    this.#root.clear(length, this.length)
    this.#length = length
  }

  #buildColumns(block: Block): Map<string, Column> {
    const schema = this.#schema
    const count = this.length
    const syntax = new JsonSyntax(block, (offset, fault) => this.#reject(offset, fault))
    const columns = new Map<string, Column>()
    for (const member of this.#root.members) {
      const { name } = member
      if (schema.isUnlisted(name)) rejectUnlisted(syntax, member.cells(count), name)
      else if (schema.isWanted(name) && (schema.has(name) || hasCells(member.cells(count)))) {
        columns.set(name, buildJsonColumn(syntax, member, count, schema.target(name)))
      }
    }
    for (const { name, nullable } of schema.declared?.fields ?? []) {
      if (!nullable) rejectMissing(syntax, this.#root.cells(count), this.#root.member(name), name)
    }
    return columns
  }

  #reject(offset: number, fault: Fault): void {
    const startOf = this.recordStarts()
    let [low, high] = [0, this.#length - 1]
    while (low < high) {
      const middle = (low + high + 1) >> 1
      if (startOf(middle) <= offset) low = middle
      else high = middle - 1
    }
    this.#misfits.add(startOf(low), fault)
  }
}
