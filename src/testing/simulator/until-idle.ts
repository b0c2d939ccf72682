import { type Clock, sleep } from '../../base/clock.js'
import type { Job } from '../../engine/job.js'

/** Waits for a job's end. A continuous one is stopped once it has been idle for a few checkpoints. */
export async function untilIdle<In>(
  job: Job<In, unknown>,
  clock: Clock,
  isIdle: (() => boolean) | undefined,
): Promise<void> {
  const ended = new AbortController()
  const done = job.done.finally(() => ended.abort())
  done.catch(() => {})
  for (let idleSince: number | undefined; isIdle && !ended.signal.aborted; ) {
    await sleep(clock, 40, ended.signal)
    const { checkpoints } = job.metrics
    idleSince = isIdle() ? (idleSince ?? checkpoints) : undefined
    if (checkpoints >= (idleSince ?? Infinity) + 3) job.stop()
  }
  await done
}
