import assert from 'node:assert/strict'
import { MillraceError } from '../../base/errors.js'
import type { Json } from '../../base/json.js'
import type { InputFile } from '../../contracts/file-system.js'
import type { ReadFormat, ReadRequest, ReadResult, WriteFormat } from '../../contracts/format.js'
import { ColumnBatch, recordsOf } from '../../records/batch.js'
import { ByteBuffer } from '../../records/byte-buffer.js'
import { inferSchema } from '../../records/infer.js'
import { EMPTY_SCHEMA, type Row, type Schema } from '../../records/schema.js'
import { parseSchema, type SchemaDefinition } from '../../records/schema-text.js'
import { type ContractCheck, collect } from './check.js'

export interface FormatContractOptions<T> {
  readonly format: ReadFormat<T> & WriteFormat<T>
  /** A dozen or more records that must read back deeply equal. Include the awkward ones. */
  readonly records: readonly T[]
  /** Their types, also given to the reader as declared. Inferred if the format needs them and they are left out. */
  readonly schema?: SchemaDefinition
}

const PATH = 'memory://contract/sample'
const saved = (state: Json): Json => JSON.parse(JSON.stringify(state)) as Json

/** Writes each group as a block, with a new encoder or restored writer for each if `resume` is set. */
async function write<T>(
  format: WriteFormat<T>,
  schema: Schema | undefined,
  groups: readonly (readonly T[])[],
  resume = false,
): Promise<Buffer> {
  const out = new ByteBuffer()
  if ('createEncoder' in format) {
    let encoder = format.createEncoder(schema)
    encoder.header?.(out)
    let rows = 0
    for (const group of groups) {
      encoder.encode(schema === undefined ? group : ColumnBatch.fromRows(schema, group), out, rows)
      rows += group.length
      if (resume) encoder = format.createEncoder(schema)
    }
    encoder.footer?.(out)
    return out.view()
  }
  let writer = format.createBulkWriter({ path: PATH, schema: schema! })
  for (const group of groups) {
    for (const bytes of await writer.writeBlock(ColumnBatch.fromRows(schema!, group))) out.writeBytes(bytes)
    if (resume && writer.snapshot)
      writer = format.createBulkWriter({ path: PATH, schema: schema!, restore: saved(writer.snapshot()) })
  }
  for (const bytes of await writer.finish()) out.writeBytes(bytes)
  return out.view()
}

let versions = 0

function read<T>(
  format: ReadFormat<T>,
  content: Buffer,
  request: ReadRequest,
  chunkBytes = 4096,
): Promise<ReadResult<T>[]> {
  async function* stream(start: number, end = Infinity): AsyncIterable<Uint8Array> {
    const stop = Math.min(end, content.length)
    for (let at = start; at < stop; at += chunkBytes)
      yield new Uint8Array(content.subarray(at, Math.min(stop, at + chunkBytes)))
  }
  if ('readStream' in format)
    return collect(format.readStream({ path: PATH, version: `${versions++}`, open: stream }, request))
  const file: InputFile = {
    path: PATH,
    sizeBytes: content.length,
    read: async (start, end) => new Uint8Array(content.subarray(start, Math.min(end, content.length))),
    stream,
    close: async () => {},
  }
  return collect(format.readFile(file, request))
}

function recordsIn<T>(results: readonly ReadResult<T>[]): T[] {
  for (const { bad } of results) if (bad?.[0]) throw bad[0].error
  return results.flatMap((result) => [...recordsOf(result.batch)])
}

/** The promises of a format that both reads and writes, as checks. */
export function formatContract<T = Row>({
  format,
  records,
  schema: definition,
}: FormatContractOptions<T>): ContractCheck[] {
  const declared = definition && parseSchema(definition)
  const needsSchema = !('createEncoder' in format) || format.needsSchema
  const schema =
    declared ?? format.schema ?? (needsSchema ? inferSchema(records, EMPTY_SCHEMA, { onConflict: 'json' }) : undefined)
  const size = Math.ceil(records.length / 4)
  const groups = [0, 1, 2, 3]
    .map((index) => records.slice(index * size, (index + 1) * size))
    .filter((group) => group.length > 0)
  const whole: ReadRequest = { start: 0, end: Infinity, declared }
  const sample = (): Promise<Buffer> => write(format, schema, groups)

  const checks: Record<string, () => Promise<void>> = {
    'reads back what it wrote': async () => {
      assert.ok(records.length >= 4, 'the contract needs at least four records')
      assert.deepEqual(recordsIn(await read(format, await sample(), whole)), records)
    },
    'reads the same however the bytes arrive': async () => {
      const content = await sample()
      for (const chunkBytes of content.length > 50_000 ? [997] : [1, 7])
        assert.deepEqual(recordsIn(await read(format, content, whole, chunkBytes)), records)
    },
    'writes a valid file without records': async () => {
      assert.deepEqual(recordsIn(await read(format, await write(format, schema, []), whole)), [])
    },
    'writes the same file when it is resumed after each block': async () => {
      assert.ok((await write(format, schema, groups, true)).equals(await sample()))
    },
    'continues from every position that it reports': async () => {
      const content = await sample()
      const results = await read(format, content, whole, 64)
      for (let index = 0; index < results.length; index += Math.ceil(results.length / 30)) {
        const rest = await read(format, content, { ...whole, position: saved(results[index]!.position) })
        assert.deepEqual(recordsIn([...results.slice(0, index + 1), ...rest]), records)
      }
    },
    'gives each record to exactly one split': async () => {
      if (!format.splittable) return
      const content = await sample()
      for (let cut = 1; cut < content.length; cut += Math.ceil(content.length / 150)) {
        const second = Math.min(content.length, cut + 1 + (cut % 97))
        const ranges = [
          [0, cut],
          [cut, second],
          [second, Infinity],
        ] as const
        const parts = await Promise.all(ranges.map(([start, end]) => read(format, content, { ...whole, start, end })))
        assert.deepEqual(recordsIn(parts.flat()), records, `split at bytes ${cut} and ${second}`)
      }
    },
    'answers damaged input with a result or a typed error': async () => {
      const content = await sample()
      for (let at = 0; at < content.length; at += Math.ceil(content.length / 60)) {
        const flipped = Buffer.from(content)
        flipped[at]! ^= 1 << (at % 8)
        for (const damaged of [content.subarray(0, at), flipped]) {
          await read(format, damaged, whole).catch((error: unknown) => {
            assert.ok(
              error instanceof MillraceError && error.message.includes(PATH),
              `damage at byte ${at} gave ${error}`,
            )
          })
        }
      }
    },
  }
  return Object.entries(checks).map(([name, run]) => ({ name, run }))
}
