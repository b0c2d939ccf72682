import { uptimeMs } from '../../base/clock.js'
import { MiB, parseCount } from '../../base/units.js'
import type { EncoderFormat } from '../../contracts/format.js'
import { type Batch, ColumnBatch } from '../../records/batch.js'
import { ByteBuffer } from '../../records/byte-buffer.js'
import type { Schema } from '../../records/schema.js'
import { loadFormat } from '../../registry/formats.js'
import { warningsOf } from '../../sources/files/detect.js'
import { FileSource } from '../../sources/files/file-source.js'
import type { SourceReader } from '../../sources/files/source-reader.js'
import { type Flags, textOf } from '../flags.js'
import { sourceOptionsFrom } from '../source-flags.js'
import { writeOut } from '../standard-streams.js'
import { count, type Messages } from '../terminal.js'

const HELD_BACK_BYTES = 32 * MiB
const HELD_BACK_MS = 2000

/** Holds the first batches back, and reads them again if their types prove too narrow, so that they print alike. */
async function* withSettledTypes(
  open: (schema: Schema | undefined) => SourceReader<unknown>,
): AsyncIterable<Batch<unknown>> {
  let held: Batch<unknown>[] | undefined = []
  try {
    for (let schema: Schema | undefined, isWidened = true; isWidened; ) {
      const reader = open(schema)
      const startedMs = uptimeMs()
      let heldBytes = 0
      isWidened = false
      held = []
      for await (const batch of reader.batches()) {
        if (held === undefined) {
          yield batch
          continue
        }
        isWidened ||= held.length > 0 && reader.schema !== schema
        schema = reader.schema
        held.push(batch)
        heldBytes += batch instanceof ColumnBatch ? batch.sizeBytes : HELD_BACK_BYTES
        if (heldBytes < HELD_BACK_BYTES && uptimeMs() - startedMs < HELD_BACK_MS) continue
        if (isWidened) break
        yield* held.splice(0)
        held = undefined
      }
    }
  } catch (error) {
    yield* held ?? []
    throw error
  }
  yield* held ?? []
}

export default async function catCommand(paths: readonly string[], flags: Flags, messages: Messages): Promise<void> {
  let left =
    flags.limit === undefined ? Infinity : flags.limit === '0' ? 0 : parseCount(textOf(flags, 'limit')!, '--limit')
  const source = new FileSource({
    ...(await sourceOptionsFrom(paths, flags)),
    onBadRecord: flags.onBadRecord as 'fail' | 'skip' | undefined,
  })
  const encoder = ((await loadFormat('jsonl')) as EncoderFormat<unknown>).createEncoder(undefined)
  const onDetected = warningsOf(messages.warn)
  let reader: SourceReader<unknown> | undefined
  const open = (schema?: Schema): SourceReader<unknown> => {
    reader = source.createReader({ schema, onDetected, onWarning: messages.warn })
    return reader
  }
  const out = new ByteBuffer()
  for await (const batch of source.isBounded && left === Infinity ? withSettledTypes(open) : open().batches()) {
    out.length = 0
    encoder.encode(batch.slice(0, left), out, 0)
    await writeOut(out.view())
    left -= batch.length
    if (left <= 0) break
  }
  reader?.checkColumns()
  if (reader?.badRecords) messages.warn(`Skipped ${count(reader.badRecords, 'bad record')}.`)
}
