import { forEachConcurrently } from '../base/concurrency.js'
import type { Destination } from '../destinations/destination.js'
import { removeWriter } from '../writer/commit/writer-fence.js'
import type { JobState } from './job-state.js'
import { writersOf } from './task-state.js'

/** The job's epoch in the id of a writer that lives for one attempt only. Undefined for any other id. */
export function epochOfWriter(jobName: string, writerId: string): number | undefined {
  const match = /^(\w+)-(\d+)x\d+-/.exec(writerId)
  return match?.[1] === jobName ? Number(match[2]) : undefined
}

/** The short-lived writers from before `epoch` that the job's state does not name. No later state can name them. */
function findOrphanWriters(writerIds: readonly string[], jobName: string, state: JobState, epoch: number): string[] {
  const named = new Set(
    writersOf(state).flatMap((writer) => [writer, ...writer.absorbed].map(({ writerId }) => writerId)),
  )
  return writerIds.filter((id) => (epochOfWriter(jobName, id) ?? Infinity) < epoch && !named.has(id))
}

export async function removeOrphanWriters<T>(
  destination: Destination<T>,
  jobName: string,
  state: JobState,
  epoch: number,
): Promise<void> {
  const { area } = await destination.setUp()
  const orphans = findOrphanWriters(await area.writerIds(), jobName, state, epoch)
  await forEachConcurrently(orphans, 16, (id) => removeWriter(area, id))
}
