import { createHash } from 'node:crypto'

export const SYNC_BYTES = 16

/** What separates the blocks of an Avro file or a SequenceFile. It follows from the path, so a replayed job writes the same bytes. */
export function syncMarkerFor(path: string): Buffer {
  return createHash('sha256').update(path).digest().subarray(0, SYNC_BYTES)
}
