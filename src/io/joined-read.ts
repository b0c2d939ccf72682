import type { ReadFormat, ReadRequest, RecordOrigin } from '../contracts/format.js'
import type { ColumnBatch } from '../records/batch.js'

export interface JoinedBatch {
  readonly batch: ColumnBatch
  /** For each file, how many rows there are up to its end. */
  readonly rowEnds: readonly number[]
  /** In the row's own file. Good until the next joined read. */
  originOf(row: number): RecordOrigin
}

/**
 * Reads whole small files into one batch, with the rows that `readStream` gives for each in turn. Undefined if any has a
 * bad record, deserves a warning, or is otherwise not certain to come out the same.
 */
export type JoinedRead = (files: readonly Uint8Array[], request: ReadRequest) => JoinedBatch | undefined

// Kept by the function, so that a format which is copied from ours with a `readStream` of its own is never bypassed.
const joinedReads = new WeakMap<object, JoinedRead>()

export function withJoinedRead<ReadStream extends object>(readStream: ReadStream, joined: JoinedRead): ReadStream {
  joinedReads.set(readStream, joined)
  return readStream
}

export function joinedReadOf<T>(format: ReadFormat<T>): JoinedRead | undefined {
  return 'readStream' in format && !('readFile' in format) ? joinedReads.get(format.readStream) : undefined
}
