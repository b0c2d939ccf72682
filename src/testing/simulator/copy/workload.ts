import { Random } from '../../base/random.js'
import type { Compression } from '../../contracts/format.js'
import { ColumnBatch } from '../../records/batch.js'
import { ByteBuffer } from '../../records/byte-buffer.js'
import { inferSchema } from '../../records/infer.js'
import { EMPTY_SCHEMA } from '../../records/schema.js'
import type { SimulatedFormat, SimulatedRecord } from './formats.js'
import type { Scenario } from './scenario.js'

export const BAD_LINE = '{"id": broken'
const KEYS = ['a', 'b/c', 'é=1']
const NOTES = ['plain', 'with, comma', 'a "quote"', 'two\nlines', 'ünï']

export interface InputPart {
  readonly name: string
  readonly bytes: Uint8Array
  readonly ids: readonly number[]
}

export interface Workload {
  readonly records: readonly SimulatedRecord[]
  readonly parts: readonly InputPart[]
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

async function encode(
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
  const records = Array.from({ length: scenario.records }, (_, id) => ({
    id,
    key: random.pick(KEYS),
    note: random.pick(NOTES),
    amount: scenario.widens && id === scenario.records - 1 ? 0.5 : id * 3,
  }))
  const readable = formats.filter(({ wrap }) => wrap === undefined)
  const needsLines = scenario.quarantine || scenario.input === 'follow' || readable.length === 0
  const from = needsLines ? jsonl : readable[scenario.from % readable.length]!
  const to = formats[scenario.to % formats.length]!
  const codecFor = ({ format }: SimulatedFormat, index: number | undefined): Compression | undefined =>
    index !== undefined && 'createEncoder' in format ? compressions[index % compressions.length] : undefined
  const inputCodec = codecFor(from, scenario.inputCodec)

  const parts: InputPart[] = []
  const perFile = Math.ceil(records.length / scenario.inputFiles)
  for (let start = 0; start < records.length; start += perFile) {
    const [name, own] = [`in-${parts.length}${from.format.extension}`, records.slice(start, start + perFile)]
    const out = await encode(from, name, own, scenario.blockRows)
    if (scenario.quarantine && start === 0) out.writeText(`${BAD_LINE}\n`)
    const compressor = inputCodec?.createCompressor?.()
    const bytes = compressor
      ? Buffer.concat([...(await compressor.writeBlock(out.view())), ...(await compressor.finish())])
      : out.view()
    parts.push({ name, bytes, ids: own.map(({ id }) => id) })
  }
  return { records, parts, from, to, inputCodec, outputCodec: codecFor(to, scenario.outputCodec) }
}
