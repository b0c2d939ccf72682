import { checkVersion } from '../../../src/base/errors.js'
import { MiB } from '../../../src/base/units.js'
import type { InputFile } from '../../../src/contracts/file-system.js'
import type { ColumnRange, ReadRequest, ReadResult, RecordOrigin, StoredField } from '../../../src/contracts/format.js'
import { ColumnBatch } from '../../../src/records/batch.js'
import { makeColumn } from '../../../src/records/column.js'
import { type DataType, EMPTY_SCHEMA, type Field, findField, type Schema } from '../../../src/records/schema.js'
import { forColumn, inColumn, locate } from '../../binary/damage.js'
import { flatten, type OrcType } from '../types.js'
import { openColumn, withNulls } from './columns.js'
import { rangeOf } from './ranges.js'
import { TypeResolver } from './resolve.js'
import { openStripe } from './stripe.js'
import { type OrcFile, openOrcFile, type StripePlace } from './tail.js'

const POSITION_VERSION = 1
/** Batches start small, because a file does not say how large its rows are, and then grow to this. */
const BATCH_BYTES = 4 * MiB
const FIRST_BATCH_ROWS = 16
const MAX_BATCH_ROWS = 16_384

/** The next row to read. */
type Position = { readonly version: number; readonly stripe: number; readonly row: number }

type Selected = Field & { readonly stored: OrcType }

async function selectColumns(file: OrcFile, request: ReadRequest, defaultZone: string): Promise<Selected[]> {
  const { root } = file
  const [names, types] = root.kind === 'struct' ? [root.fieldNames, root.children] : [['value'], [root]]
  const wanted = request.columns && new Set(request.columns)
  const resolver = new TypeResolver(file, defaultZone)
  const selected: Selected[] = []
  for (const [index, name] of names.entries()) {
    if (wanted?.has(name) === false) continue
    const stored = types[index]!
    const type = await resolver.resolve(stored, findField(request.declared, name)?.type).catch((error: unknown) => {
      throw inColumn(error, name)
    })
    selected.push({ name, type, nullable: true, stored })
  }
  return selected
}

/** Reads the selected columns of one file. */
class RowReader {
  readonly schema: Schema
  readonly #file: OrcFile
  readonly #columns: readonly Selected[]
  readonly #defaultZone: string
  #batchRows = FIRST_BATCH_ROWS

  constructor(file: OrcFile, columns: readonly Selected[], defaultZone: string) {
    this.schema = { fields: columns.map(({ name, type, nullable }) => ({ name, type, nullable })) }
    this.#file = file
    this.#columns = columns
    this.#defaultZone = defaultZone
  }

  rangeOf(name: string, place: StripePlace, statistics: readonly Uint8Array[] | undefined): ColumnRange | undefined {
    const column = this.#columns.find((candidate) => candidate.name === name)
    const encoded = column && statistics?.[column.stored.id]
    return column && encoded && rangeOf(this.#file, column.stored, column.type, encoded, place.rows)
  }

  async *readStripe(place: StripePlace): AsyncGenerator<ColumnBatch> {
    const { root } = this.#file
    const stripe = await openStripe(this.#file, place, [
      root,
      ...this.#columns.flatMap(({ stored }) => flatten(stored)),
    ])
    const readers = this.#columns.map(({ name, stored, type }) => {
      const read = forColumn(name, () => openColumn(stripe, stored, type, this.#defaultZone))
      return (count: number) => forColumn(name, () => read(count))
    })
    const rowType: DataType = { kind: 'struct', fields: this.schema.fields }
    const readFields = (count: number) => makeColumn(rowType, count, { children: readers.map((read) => read(count)) })
    // A whole row can be null, and then all its columns are.
    const readRows = root.kind === 'struct' ? withNulls(stripe, root, readFields) : readFields
    for (let row = 0; row < place.rows; ) {
      const count = Math.min(this.#batchRows, place.rows - row)
      const batch = new ColumnBatch(this.schema, readRows(count).children, count)
      const fittingRows = Math.ceil((BATCH_BYTES * count) / (batch.sizeBytes + 1))
      this.#batchRows = Math.min(MAX_BATCH_ROWS, this.#batchRows * 32, fittingRows)
      row += count
      yield batch
    }
  }
}

/** `defaultZone` is the writer's time zone in files too old to name it. */
export async function* readOrc(
  input: InputFile,
  request: ReadRequest,
  defaultZone: string,
): AsyncGenerator<ReadResult<never>> {
  const from = (request.position ?? { version: POSITION_VERSION, stripe: 0, row: 0 }) as Position
  checkVersion('the position in an ORC file', from.version, POSITION_VERSION, input.path)
  const nothing = (schema: Schema): ReadResult<never> => ({
    batch: ColumnBatch.fromRows(schema, []),
    position: from,
    offsetBytes: Math.min(request.end, input.sizeBytes),
  })
  // Hive writes a file of no bytes for an empty bucket.
  if (input.sizeBytes === 0) return yield nothing(EMPTY_SCHEMA)

  let place: StripePlace | undefined
  try {
    const file = await openOrcFile(input)
    const reader = new RowReader(file, await selectColumns(file, request, defaultZone), defaultZone)
    const statistics = request.mayMatch && (await file.readStripeStatistics())
    let hasYielded = false
    for (const [stripe, current] of file.stripes.entries()) {
      const skippedRows = stripe < from.stripe ? Infinity : stripe === from.stripe ? from.row : 0
      if (current.start < request.start || current.start >= request.end || skippedRows >= current.rows) continue
      place = current
      const known = statistics?.length === file.stripes.length ? statistics[stripe] : undefined
      if (request.mayMatch?.((name) => reader.rangeOf(name, current, known)) === false) continue
      let row = 0
      for await (const batch of reader.readStripe(current)) {
        const firstWanted = Math.max(0, skippedRows - row)
        row += batch.length
        if (row <= skippedRows) continue
        const offsetBytes = current.start + Math.floor(((current.end - current.start) * row) / current.rows)
        hasYielded = true
        const rowsBefore = row - batch.length + firstWanted
        const originOf = (index: number): RecordOrigin => ({
          row: file.stripes.slice(0, stripe).reduce((sum, { rows }) => sum + rows, rowsBefore + index + 1),
        })
        const position = { version: POSITION_VERSION, stripe, row }
        yield { batch: batch.slice(firstWanted), position, offsetBytes, originOf }
      }
    }
    if (!hasYielded) yield nothing(reader.schema)
  } catch (error) {
    throw locate(error, input.path, place?.start)
  }
}

function storedFields({ kind, children, fieldNames }: OrcType): StoredField[] {
  const names = kind === 'list' ? ['element'] : kind === 'map' ? ['key', 'value'] : fieldNames
  return names.map((name, index) => ({ name, id: children[index]!.fieldId, children: storedFields(children[index]!) }))
}

export async function readOrcFieldIds(input: InputFile): Promise<readonly StoredField[]> {
  try {
    return storedFields((await openOrcFile(input)).root)
  } catch (error) {
    throw locate(error, input.path, undefined)
  }
}
