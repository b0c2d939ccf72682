// Small work is taken in groups, so that small files can be read together. A thread also asks for it ahead, because
// the job's thread, which is busy with its own, takes longer to answer than a group takes to read.
import { MiB } from '../base/units.js'

const MAX_GROUP_LENGTH = 256
const GROUP_BYTES = 1 * MiB

/** Empty if there is no work. */
export async function takeGroup(
  nextWork: () => Promise<unknown>,
  sizeOf: (work: unknown) => number,
): Promise<unknown[]> {
  const group: unknown[] = []
  for (let sizeBytes = 0; group.length < MAX_GROUP_LENGTH && sizeBytes < GROUP_BYTES; ) {
    const work = await nextWork()
    if (work === null) break
    group.push(work)
    sizeBytes += sizeOf(work)
  }
  return group
}

/** The work of the groups, one at a time, and null whenever there is none. */
export function oneByOne(nextGroup: () => Promise<unknown[]>): () => Promise<unknown> {
  let group: unknown[] = []
  let ahead: Promise<unknown[]> | undefined
  return async () => {
    if (group.length === 0) {
      group = await (ahead ?? nextGroup())
      ahead = group.length > 1 ? nextGroup() : undefined
      // Its failure surfaces when it is awaited.
      ahead?.catch(() => {})
    }
    return group.shift() ?? null
  }
}
