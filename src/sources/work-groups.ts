// Small work is taken in groups, so that small files can be read together. A thread also asks for it ahead, because
// the job's thread, which is busy with its own, takes longer to answer than a group takes to read.
import type { Json } from '../base/json.js'
import { MiB } from '../base/units.js'

const MAX_GROUP_LENGTH = 256
const GROUP_BYTES = 1 * MiB

/** Empty if there is no work. */
export async function takeGroup(nextWork: () => Promise<Json>, sizeOf: (work: Json) => number): Promise<Json[]> {
  const group: Json[] = []
  for (let sizeBytes = 0; group.length < MAX_GROUP_LENGTH && sizeBytes < GROUP_BYTES; ) {
    const work = await nextWork()
    if (work === null) break
    group.push(work)
    sizeBytes += sizeOf(work)
  }
  return group
}

/** The work of the groups, one at a time, and null whenever there is none. */
export function oneByOne(nextGroup: () => Promise<Json[]>): () => Promise<Json> {
  let group: Json[] = []
  let ahead: Promise<Json[]> | undefined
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
