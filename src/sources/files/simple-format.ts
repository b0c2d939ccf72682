import type { ReadResult, StreamFormat } from '../../contracts/format.js'
import { RecordList } from '../../records/record-list.js'

const RECORDS_PER_BATCH = 1000

export interface SimpleFormatOptions<T> {
  readonly name: string
  /** The records of one whole file, always the same ones in the same order. */
  read(content: AsyncIterable<Uint8Array>, path: string): AsyncIterable<T>
}

/** A format that knows nothing of positions. It is restored by reading again and skipping what was delivered. */
export function simpleFormat<T>({ name, read }: SimpleFormatOptions<T>): StreamFormat<T> {
  return {
    name,
    splittable: false,
    async *readStream(input, { position, live }): AsyncIterable<ReadResult<T>> {
      let offsetBytes = 0
      async function* counted(): AsyncIterable<Uint8Array> {
        for await (const chunk of input.open(0)) {
          offsetBytes += chunk.length
          yield chunk
        }
      }
      const records = new RecordList<T>()
      let count = 0
      const result = (): ReadResult<T> => {
        const before = count - records.length
        return { batch: records.take(), position: count, offsetBytes, originOf: (row) => ({ row: before + row + 1 }) }
      }
      for await (const record of read(counted(), input.path)) {
        if (++count <= Number(position ?? 0)) continue
        if (records.push(record) === RECORDS_PER_BATCH || live) yield result()
      }
      if (records.length > 0) yield result()
    },
  }
}
