import { crc32 } from 'node:zlib'
import type { FileSystem, InputFile } from '../../contracts/file-system.js'
import type { BulkFormat, ReadRequest, ReadResult } from '../../contracts/format.js'
import { type ColumnBatch, takeRows } from '../../records/batch.js'
import { asBuffer } from '../../records/byte-buffer.js'
import { bytesAt, type Column } from '../../records/column.js'
import { allRows } from '../../records/group-rows.js'
import { stringifyJson } from '../../records/json-text.js'
import { readValue } from '../../records/read-value.js'
import type { Schema } from '../../records/schema.js'
import { loadFormat } from '../../registry/formats.js'
import { damagedTable, unsupported } from '../errors.js'
import { openListed } from '../metadata-files.js'
import type { Deletes, FileRead, ReadLayout } from '../table.js'
import { Projection } from './projection.js'
import { readVector } from './roaring.js'

const POSITION_DELETES: Schema = {
  fields: [
    { name: 'file_path', id: 2147483546, type: { kind: 'string' }, nullable: true },
    { name: 'pos', id: 2147483545, type: { kind: 'int64' }, nullable: true },
  ],
}
const BY_NAME: ReadLayout['nameMapping'] = POSITION_DELETES.fields.map(({ name, id }) => ({
  names: [name],
  'field-id': id,
}))
// The files of one partition are read one after another, and share their equality deletes.
const MAX_KEPT_KEYS = 1_000_000

/** The format's own position, and the number of the next row. */
type Position = { readonly at: ReadResult<never>['position']; readonly row: number }

/** An Avro file does not tell the number of a row, so one with deleted rows is counted from its start. */
export function isSplittable({ format, deletes }: FileRead): boolean {
  return format !== 'avro' || deletes.length === 0
}

const leafOf = (column: Column): Column => (column.type.kind === 'struct' ? leafOf(column.children[0]!) : column)

function keysOf({ columns, length }: ColumnBatch): string[] {
  const leaves = columns.map(leafOf)
  return Array.from({ length }, (_, row) => stringifyJson(leaves.map((leaf) => readValue(leaf, row))))
}

/** One bit for each row of a file. */
class RowSet {
  #bits = new Uint8Array(0)

  readonly add = (row: number): void => {
    const at = Math.floor(row / 8)
    if (at >= this.#bits.length) this.#bits = Buffer.concat([this.#bits], at * 2 + 1)
    this.#bits[at]! |= 1 << (row % 8)
  }

  has(row: number): boolean {
    return (((this.#bits[Math.floor(row / 8)] ?? 0) >> (row % 8)) & 1) === 1
  }
}

/** Reads data files as the rows that their table has: with its columns, and without the deleted ones. */
export class TableFileReader {
  readonly #fileSystemOf: (path: string) => Promise<FileSystem>
  readonly #keySets = new Map<string, ReadonlySet<string>>()

  constructor(fileSystemOf: (path: string) => Promise<FileSystem>) {
    this.#fileSystemOf = fileSystemOf
  }

  /** The request's columns and ranges are the table's. */
  async *read(
    input: InputFile,
    { format: name, constants, deletes }: FileRead,
    layout: ReadLayout,
    request: Pick<ReadRequest, 'start' | 'end' | 'position' | 'columns' | 'mayMatch'>,
  ): AsyncIterable<ReadResult<never>> {
    const format = await formatOf(name, input.path)
    const file = { path: input.path, stored: await format.readFieldIds!(input), constants }
    const wanted = layout.schema.fields.filter((field) => request.columns?.includes(field.name) ?? true)
    const equalities = deletes.filter((each) => each.kind === 'equality')
    // Key columns are read even if they are not wanted, or no longer in the table.
    const keySchemas = new Map(equalities.map(({ keys }) => [JSON.stringify(keys), { fields: keys }]))
    const projection = new Projection(file, layout, { fields: wanted })
    const keyProjections = new Map(
      Array.from(keySchemas, ([key, schema]) => [key, new Projection(file, layout, schema)]),
    )
    const keySets: [string, ReadonlySet<string>][] = []
    for (const each of equalities) keySets.push([JSON.stringify(each.keys), await this.#keySet(each, layout)])
    const deleted = await this.#deletedRows(deletes)
    const requests = [projection, ...keyProjections.values()].map((each) => each.request)
    const from = request.position as Position | undefined
    const { mayMatch } = request
    let nextRow = from?.row ?? 0
    for await (const result of format.readFile(input, {
      ...request,
      position: from?.at,
      columns: [...new Set(requests.flatMap(({ columns }) => columns))],
      declared: { fields: requests.toReversed().flatMap(({ declared }) => declared.fields) },
      mayMatch:
        mayMatch &&
        ((rangeOf) =>
          mayMatch((column) => {
            const stored = projection.storedName(column)
            return stored === undefined ? undefined : rangeOf(stored)
          })),
    })) {
      const read = result.batch as ColumnBatch
      const firstRow = name === 'avro' || read.length === 0 ? nextRow : result.originOf!(0).row! - 1
      nextRow = firstRow + read.length
      const position = { at: result.position, row: nextRow }
      const batch = projection.apply(read)
      if (deletes.length === 0) {
        yield { ...result, batch, position }
        continue
      }
      const keys = new Map(Array.from(keyProjections, ([key, each]) => [key, keysOf(each.apply(read))]))
      const kept = allRows(read.length).filter(
        (row) => !deleted.has(firstRow + row) && !keySets.some(([key, set]) => set.has(keys.get(key)![row]!)),
      )
      const originOf: ReadResult<never>['originOf'] = (row) => ({ row: firstRow + kept[row]! + 1 })
      yield { ...result, batch: takeRows(batch, kept), position, originOf }
    }
  }

  async #deletedRows(deletes: readonly Deletes[]): Promise<RowSet> {
    const rows = new RowSet()
    for (const each of deletes) {
      if (each.kind === 'positions') await this.#readPositions(each, rows)
      else if (each.kind !== 'equality') await this.#readVector(each, rows)
    }
    return rows
  }

  async #readVector(vector: Deletes & { kind: 'vector' | 'inline' }, rows: RowSet): Promise<void> {
    try {
      readVector(vector.kind === 'inline' ? Buffer.from(vector.bytes, 'base64') : await this.#framed(vector), rows.add)
    } catch (error) {
      if (!(error instanceof RangeError)) throw error
      throw damagedTable(
        vector.kind === 'inline' ? "the table's log" : vector.path,
        'a deletion vector is damaged',
        error,
      )
    }
  }

  async #framed({ path, offset }: Deletes & { kind: 'vector' }): Promise<Buffer> {
    const input = await openListed(await this.#fileSystemOf(path), path)
    try {
      const length = asBuffer(await input.read(offset, offset + 4)).readUInt32BE()
      const bytes = asBuffer(await input.read(offset + 4, offset + 8 + length))
      if (bytes.readUInt32BE(length) !== crc32(bytes.subarray(0, length))) throw new RangeError('it fails its checksum')
      return bytes.subarray(0, length)
    } finally {
      await input.close()
    }
  }

  async #readPositions({ path, format, target }: Deletes & { kind: 'positions' }, rows: RowSet): Promise<void> {
    const wanted = Buffer.from(target)
    const mayMatch: ReadRequest['mayMatch'] = (rangeOf) => {
      const { min = '', max = target } = rangeOf('file_path') ?? {}
      return wanted.compare(Buffer.from(min as string)) >= 0 && wanted.compare(Buffer.from(max as string)) <= 0
    }
    const layout = { schema: POSITION_DELETES, matchBy: 'id', nameMapping: BY_NAME } as const
    for await (const { columns, length } of this.#whole(path, format, layout, mayMatch))
      for (let row = 0; row < length; row++)
        if (wanted.equals(bytesAt(columns[0]!, row))) rows.add(Number(columns[1]!.values[row]))
  }

  async #keySet(
    { path, format, keys }: Deletes & { kind: 'equality' },
    layout: ReadLayout,
  ): Promise<ReadonlySet<string>> {
    const name = JSON.stringify([path, keys])
    const known = this.#keySets.get(name)
    if (known !== undefined) return known
    const set = new Set<string>()
    for await (const batch of this.#whole(path, format, { ...layout, schema: { fields: keys } }))
      for (const key of keysOf(batch)) set.add(key)
    if ([...this.#keySets.values()].reduce((sum, { size }) => sum + size, 0) > MAX_KEPT_KEYS) this.#keySets.clear()
    this.#keySets.set(name, set)
    return set
  }

  async *#whole(
    path: string,
    format: string,
    layout: ReadLayout,
    mayMatch?: ReadRequest['mayMatch'],
  ): AsyncIterable<ColumnBatch> {
    const input = await openListed(await this.#fileSystemOf(path), path)
    try {
      for await (const { batch } of this.read(input, { format, constants: {}, deletes: [] }, layout, {
        start: 0,
        end: Infinity,
        mayMatch,
      }))
        yield batch as ColumnBatch
    } finally {
      await input.close()
    }
  }
}

async function formatOf(name: string, path: string): Promise<BulkFormat<never>> {
  if (!['parquet', 'orc', 'avro'].includes(name)) throw unsupported(path, `the file format ${name}`, 'read')
  return (await loadFormat(name)) as BulkFormat<never>
}
