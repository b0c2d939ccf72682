import { UsageError } from '../base/errors.js'
import { formatSize, MiB, parseSize, type Size } from '../base/units.js'
import { schemeOf } from '../registry/locations.js'

// Measured on the reference job: what Node, the readers' buffers and garbage that awaits collection take.
const PROCESS_BYTES = 140 * MiB
const THREAD_BYTES = 80 * MiB
// In each thread: a store's SDK, and the parts that are on their way to it.
const REMOTE_BYTES = 64 * MiB
const MIN_WRITER_BYTES = 32 * MiB
export const MIN_PROCESS_BYTES = 128 * MiB
// A writer also needs room to encode a block, and what it lets go of stays until the next collection.
const SHARE_FOR_BUFFERS = 0.5

export interface Budget {
  readonly lanes: number
  /** What each lane's writer may buffer. */
  readonly writerBytes: number
}

export function parseMemory(memory: Size | undefined): number {
  return parseSize(memory ?? '512 MiB', 'memory (--memory)')
}

/**
 * Shares out the memory of the whole process. A small budget allows fewer threads than were asked for. `destination`
 * is the sink's location, if it is known.
 */
export function planBudget(
  memory: Size | undefined,
  wantedLanes: number,
  usesThreads: boolean,
  destination = '',
): Budget {
  const totalBytes = parseMemory(memory)
  const remoteBytes = ['file', 'memory'].includes(schemeOf(destination)) ? 0 : REMOTE_BYTES
  const planFor = (lanes: number): Budget => {
    const fixedBytes = PROCESS_BYTES + remoteBytes + (usesThreads ? lanes - 1 : 0) * (THREAD_BYTES + remoteBytes)
    return { lanes, writerBytes: Math.floor(((totalBytes - fixedBytes) * SHARE_FOR_BUFFERS) / lanes) }
  }
  let budget = planFor(wantedLanes)
  while (budget.lanes > 1 && budget.writerBytes < MIN_WRITER_BYTES) budget = planFor(budget.lanes - 1)
  if (totalBytes >= MIN_PROCESS_BYTES) return { ...budget, writerBytes: Math.max(8 * MiB, budget.writerBytes) }
  throw new UsageError({
    problem: `memory (--memory) is ${formatSize(totalBytes)}, which is less than Node needs`,
    remedy: 'Allow at least 128 MiB',
  })
}
