// Batches and blocks are buffers outside the heap, and hardly fill it. Left to itself, V8 lets up to 100 MiB of dead ones
// pile up in each thread, which a small memory budget has no room for.
import { getHeapStatistics } from 'node:v8'
import { runInNewContext } from 'node:vm'
import { MiB } from '../../base/units.js'

const COLLECT_EVERY_BYTES = 4 * MiB
const LEAST_GARBAGE_BYTES = 16 * MiB

let uncollectedBytes = 0
/** The most that a writer has held. It keeps that memory for later rows. */
let heldBytes = 0
/** The least that all other buffers have taken since the last full collection. */
let lowestBytes = Infinity
/** Null unless Node runs with `--expose-gc`, as the command line does. */
let collect: NodeJS.GCFunction | null | undefined

/** Call with the size of each batch that is done with. Dead buffers may take half as much as the writer may. */
export function collectAfter(
  sizeBytes: number,
  writer: { readonly usedBytes: number; readonly limitBytes: number },
): void {
  heldBytes = Math.max(heldBytes, Math.min(writer.usedBytes, writer.limitBytes))
  uncollectedBytes += sizeBytes
  if (uncollectedBytes < COLLECT_EVERY_BYTES) return
  uncollectedBytes = 0
  if (collect === undefined) collect = runInNewContext('globalThis.gc ?? null') as NodeJS.GCFunction | null
  if (collect === null) return
  const { external_memory: externalBytes, used_heap_size: heapBytes } = getHeapStatistics()
  const bufferBytes = externalBytes - heldBytes
  lowestBytes = Math.min(lowestBytes, bufferBytes)
  // A full collection takes longer the larger the heap is, so it has to be worth more.
  if (bufferBytes - lowestBytes < Math.max(LEAST_GARBAGE_BYTES, writer.limitBytes / 2, heapBytes / 2)) {
    collect({ type: 'minor' })
    return
  }
  collect()
  lowestBytes = Infinity
}
