import { Random } from '../../../base/random.js'
import type { Compression } from '../../../contracts/format.js'
import { ColumnBatch } from '../../../records/batch.js'
import { ByteBuffer } from '../../../records/byte-buffer.js'
import { inferSchema } from '../../../records/infer.js'
import { EMPTY_SCHEMA } from '../../../records/schema.js'
import type { SimulatedFormat, SimulatedRecord } from '../formats.js'
import type { Scenario } from '../scenario.js'
import { START_MS } from '../scheduler.js'

export const BAD_LINE = '{"id": broken'
const KEYS = ['a', 'b/c', 'é=1']
const NOTES = ['plain', 'with, comma', 'a "quote"', 'two\nlines', 'ünï']

/** Each has three records to a partition. */
const TIMINGS = [
  { pattern: "'minute='yyyy-MM-dd--HH-mm", zone: 'UTC', stepMs: 20_000 },
  { pattern: "'day='yyyy-DDD", zone: 'Europe/Berlin', stepMs: 8 * 3_600_000 },
  { pattern: "'week='YYYY-ww", zone: 'UTC', stepMs: 56 * 3_600_000 },
] as const

export interface InputPart {
  readonly name: string
  readonly bytes: Uint8Array
  readonly ids: readonly number[]
}

export interface Workload {
  readonly records: readonly SimulatedRecord[]
  readonly parts: readonly InputPart[]
  /** Comes later, under the name of the first part. */
  readonly replacement: InputPart | undefined
  /** All files are there from the start, the latest records first. One poll finds them all, so none is late. */
  readonly isBacklog: boolean
  readonly timing: (typeof TIMINGS)[number]
  readonly from: SimulatedFormat
  readonly to: SimulatedFormat
  readonly inputCodec: Compression | undefined
  readonly outputCodec: Compression | undefined
}

export interface Catalogue {
  readonly formats: readonly SimulatedFormat[]
  readonly compressions: readonly Compression[]
  /** For input that has to be lines. */
  readonly jsonl: SimulatedFormat
}

export async function encode(
  { format }: SimulatedFormat,
  name: string,
  records: readonly SimulatedRecord[],
  blockRows: number,
): Promise<ByteBuffer> {
  const schema = inferSchema(records, EMPTY_SCHEMA, { onConflict: 'string' })
  const out = new ByteBuffer()
  if ('createEncoder' in format) {
    const encoder = format.createEncoder(format.needsSchema ? schema : undefined)
    encoder.header?.(out)
    encoder.encode(format.needsSchema ? ColumnBatch.fromRows(schema, records) : records, out, 0)
    encoder.footer?.(out)
    return out
  }
  const writer = format.createBulkWriter({ path: name, schema })
  for (let start = 0; start < records.length; start += blockRows) {
    for (const bytes of await writer.writeBlock(ColumnBatch.fromRows(schema, records.slice(start, start + blockRows))))
      out.writeBytes(bytes)
  }
  for (const bytes of await writer.finish()) out.writeBytes(bytes)
  return out
}

export async function workloadOf(scenario: Scenario, { formats, compressions, jsonl }: Catalogue): Promise<Workload> {
  const random = new Random(scenario.seed, 'workload')
  const timing = TIMINGS[scenario.seed % TIMINGS.length]!
  const records = Array.from({ length: scenario.records }, (_, id) => ({
    id,
    key: random.pick(KEYS),
    note: random.pick(NOTES),
    amount: scenario.widens && id === scenario.records - 1 ? (scenario.widensToText ? 'much' : 0.5) : id * 3,
    // The last record brings a column, which the catalog's table has to gain.
    ...(scenario.catalog && { details: { sizes: [id] }, ...(id === scenario.records - 1 && { isLast: true }) }),
    ...(scenario.eventTime && { at: new Date(START_MS + id * timing.stepMs).toISOString() }),
  }))
  const readable = formats.filter(({ wrap }) => wrap === undefined)
  const needsLines = scenario.quarantine || scenario.catalog || scenario.input === 'follow' || readable.length === 0
  // Only in CSV does a column of numbers widen to text.
  const sources = scenario.widensToText ? readable.filter(({ format }) => format.name === 'csv') : readable
  const from = needsLines ? jsonl : sources[scenario.from % sources.length]!
  const needsColumns = scenario.eventTime || scenario.compactBeside || scenario.filter === 'sink-validator'
  const forCatalog = formats.filter(({ format }) => format.name === 'parquet' || format.name === 'orc')
  const writable = scenario.catalog ? forCatalog : needsColumns ? readable : formats
  const to = writable[scenario.to % writable.length]!
  const codecFor = ({ format }: SimulatedFormat, index: number | undefined): Compression | undefined =>
    index !== undefined && 'createEncoder' in format ? compressions[index % compressions.length] : undefined
  const inputCodec = codecFor(from, scenario.inputCodec)

  const isBacklog = Boolean(scenario.eventTime) && random.chance(0.5)
  const parts: InputPart[] = []
  const isReplaced = scenario.inputChange === 'replaced'
  const perFile = Math.ceil(records.length / (scenario.inputFiles + (isReplaced ? 1 : 0)))
  for (let start = 0; start < records.length; start += perFile) {
    const [name, own] = [
      `in-${isBacklog ? 99 - parts.length : parts.length}${from.format.extension}`,
      records.slice(start, start + perFile),
    ]
    const unwanted = scenario.filter ? [{ ...own[0]!, id: -1 }] : []
    const out = await encode(from, name, [...unwanted, ...own], scenario.blockRows)
    if (scenario.quarantine && start === 0) out.writeText(`${BAD_LINE}\n`)
    const compressor = inputCodec?.createCompressor?.()
    const bytes = compressor
      ? Buffer.concat([...(await compressor.writeBlock(out.view())), ...(await compressor.finish())])
      : out.view()
    parts.push({ name, bytes, ids: own.map(({ id }) => id) })
  }
  const replacement = isReplaced && parts.length > 1 ? { ...parts.pop()!, name: parts[0]!.name } : undefined
  return {
    records,
    parts,
    replacement,
    isBacklog,
    timing,
    from,
    to,
    inputCodec,
    outputCodec: codecFor(to, scenario.outputCodec),
  }
}
