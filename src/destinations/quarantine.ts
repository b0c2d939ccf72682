import { isUtf8 } from 'node:buffer'
import type { BadRecord, EncoderFormat } from '../contracts/format.js'
import { recordsOf } from '../records/batch.js'
import { asBuffer } from '../records/byte-buffer.js'
import type { FileSink } from './file-sink.js'

const REJECTED_FOLDER = '_rejected'

function describe({ error, raw, output, position }: BadRecord): string {
  const { path, line, offsetBytes, row, column, problem } = error
  const content = isUtf8(raw) ? { raw: asBuffer(raw).toString() } : { rawBase64: asBuffer(raw).toString('base64') }
  return `${JSON.stringify({ path, line, offsetBytes, position, row, column, reason: problem, ...content, output })}\n`
}

/** JSON Lines, under an extension that no glob for data picks up. */
const REJECTED_FORMAT: EncoderFormat<BadRecord> = {
  name: 'rejected',
  extension: '.rejected',
  needsSchema: false,
  createEncoder: () => ({
    encode(batch, out) {
      for (const bad of recordsOf(batch)) out.writeText(describe(bad))
    },
  }),
}

/** The sink for the bad records of a job that writes to `sink`. Snapshot and commit its writers with the others. */
export function quarantineSink<T>(sink: FileSink<T>): FileSink<BadRecord> {
  const { rolling } = sink.options
  const options = {
    format: REJECTED_FORMAT,
    rolling: { maxAge: rolling?.maxAge, maxIdle: rolling?.maxIdle },
    memory: '8 MiB',
  }
  return sink.inside(REJECTED_FOLDER, options)
}
