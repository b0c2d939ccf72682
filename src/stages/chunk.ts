import type { Explanation } from '../base/errors.js'
import { MalformedRecordError } from '../base/errors.js'
import type { Json } from '../base/json.js'
import { LIMITS } from '../base/units.js'
import type { BadRecord, RecordOrigin } from '../contracts/format.js'
import type { Batch } from '../records/batch.js'
import { recordAt, takeRows } from '../records/batch.js'
import { allRows } from '../records/group-rows.js'
import { isolateBadRows } from '../records/isolate.js'
import { stringifyJson } from '../records/json-text.js'

/** Where a row came from. */
export interface Origin extends RecordOrigin {
  readonly path: string
  /** The record as it was read, where it has no bytes of its own. */
  readonly record?: unknown
  readonly position?: Json | undefined
}

/** A stage or a writer will not take this row. Plain data, so that it can cross threads. */
export interface Refusal extends Pick<Explanation, 'problem' | 'remedy'> {
  readonly row: number
  readonly column: string | undefined
  /** See `BadRecord`. */
  readonly output?: string | undefined
}

/** A batch on its way from a source to a writer. However stages change it, each row can be traced to its origin. */
export interface Chunk<T = unknown> {
  readonly batch: Batch<T>
  /** The event time of each row, if the source gives one. */
  readonly timestamps?: ArrayLike<number> | undefined
  /** For each row, the row that the source read and that it was made from. Undefined while they are the same. */
  readonly readRows?: ArrayLike<number> | undefined
  /** Of a row as the source read it. Good until the source is asked for its next chunk. */
  originOf(readRow: number): Origin
  /** The rows that stages have refused, numbered as the source read them. */
  readonly refusals?: readonly Refusal[] | undefined
  /** Where it starts in the source, and how much input it is. Both are the same when it is read again. */
  readonly place: string
  readonly sizeBytes: number
  readonly maxEventTime?: number | undefined
  /** What the user's transform was given, if the batch is its output. */
  readonly transformInput?: Batch<unknown> | undefined
  /** How many records the transform returned nothing for. */
  readonly droppedRecords?: number | undefined
}

/** One step between a source and a writer. It keeps the order of rows, and tells which it has kept with `keepRows`. */
export type Stage = (chunk: Chunk) => Chunk | Promise<Chunk>

/** A stage that never waits, which can therefore also run inside a reader. */
export type SyncStage = (chunk: Chunk) => Chunk

export function refusalOf(row: number, { problem, remedy, column }: Omit<Refusal, 'row'>): Refusal {
  return { row, problem, remedy, column }
}

/** The chunk with another batch, whose row `n` is made from its present row `rows[n]`. */
export function keepRows(chunk: Chunk, rows: Int32Array, batch = takeRows(chunk.batch, rows)): Chunk {
  const { timestamps, readRows } = chunk
  return {
    ...chunk,
    batch,
    timestamps: timestamps && Array.from(rows, (row) => timestamps[row]!),
    readRows: readRows ? Array.from(rows, (row) => readRows[row]!) : rows,
  }
}

/** Notes refusals, numbered by the chunk's present rows. It leaves the rows in the batch. */
export function refuseRows(chunk: Chunk, refusals: readonly Refusal[]): Chunk {
  if (refusals.length === 0) return chunk
  const { batch, readRows, transformInput } = chunk
  const traced = refusals.map((refusal) => ({
    ...refusal,
    row: readRows?.[refusal.row] ?? refusal.row,
    output: transformInput && describeRecord(recordAt(batch, refusal.row)),
  }))
  return { ...chunk, refusals: [...(chunk.refusals ?? []), ...traced] }
}

/** Runs an all-or-nothing check on ranges of rows, and refuses and removes the rows for which it throws a `SchemaError`. */
export function keepPassingRows(chunk: Chunk, check: (start: number, end: number) => void): Chunk {
  const refused = new Map<number, Refusal>()
  isolateBadRows(0, chunk.batch.length, check, (row, error) => refused.set(row, refusalOf(row, error)))
  if (refused.size === 0) return chunk
  const passing = allRows(chunk.batch.length).filter((row) => !refused.has(row))
  return keepRows(refuseRows(chunk, [...refused.values()]), passing)
}

/** The input behind the refused rows, once each, although a transform or a change message may have made several of it. */
export function badRecordsOf({ refusals = [], originOf }: Chunk): BadRecord[] {
  const bad = new Map<unknown, BadRecord>()
  for (const { row, output, ...fault } of refusals.toSorted((a, b) => a.row - b.row)) {
    const { raw, record, position, ...place } = originOf(row)
    const key = raw === undefined || place.offsetBytes === undefined ? row : `${place.offsetBytes} ${place.path}`
    if (bad.has(key)) continue
    bad.set(key, {
      error: new MalformedRecordError({ ...fault, ...place }),
      raw: raw ?? Buffer.from(describeRecord(record)),
      ...(output !== undefined && { output }),
      ...(position !== undefined && { position }),
    })
  }
  return [...bad.values()]
}

/** JSON, in which each part that cannot be stored, such as an invalid `Date`, is described instead. */
export function describeRecord(value: unknown, holders: readonly unknown[] = []): string {
  try {
    return stringifyJson(value)
  } catch {
    if (holders.includes(value) || holders.length > LIMITS.nestingDepth) return '"[Circular]"'
    const describe = (item: unknown): string => describeRecord(item, [...holders, value])
    if (typeof value !== 'object' || value instanceof Date || value instanceof Error || value instanceof RegExp)
      return JSON.stringify(String(value))
    if (Symbol.iterator in value!) return `[${Array.from(value as Iterable<unknown>, describe).join(',')}]`
    const members = Object.entries(value!).filter(([, item]) => item !== undefined)
    return `{${members.map(([key, item]) => `${JSON.stringify(key)}:${describe(item)}`).join(',')}}`
  }
}
