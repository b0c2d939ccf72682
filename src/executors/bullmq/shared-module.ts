import { createHash } from 'node:crypto'
import { readFile } from 'node:fs/promises'
import { fileURLToPath } from 'node:url'
import { MillraceError, UsageError } from '../../base/errors.js'
import { canonicalJson } from '../../base/json.js'
import { loadJob } from '../../engine/job-module.js'
import type { AnyJob, JobModule } from '../../engine/options.js'
import { driverOf } from '../../engine/pipeline.js'
import { StateLog } from '../../state/state-log.js'
import type { FenceRecord } from '../../writer/commit/writer-fence.js'
import { type Announcement, RELEASE } from './protocol.js'

// Millrace's own modules go by their place in the package, which each machine may have installed elsewhere.
const OWN_MODULES = new URL('../../', import.meta.url).href

/** What workers need of a module. The other overrides concern only the coordinator. */
export function moduleForWorkers({ url, args, overrides: { onBadRecord } = {} }: JobModule): JobModule {
  return {
    url: url.startsWith(OWN_MODULES) ? `./${url.slice(OWN_MODULES.length)}` : url,
    args,
    overrides: onBadRecord && { onBadRecord },
  }
}

export async function fingerprintOf(url: string, job: AnyJob): Promise<string> {
  const { selection, typing } = driverOf(job).settings
  return createHash('sha256')
    .update(await readFile(fileURLToPath(url)))
    .update(
      canonicalJson([
        selection,
        typing,
        await job.sink.settings(),
        typeof job.onBadRecord === 'function' ? 'custom' : (job.onBadRecord ?? 'fail'),
      ]),
    )
    .digest('hex')
}

const mismatch = (problem: string, remedy: string): MillraceError =>
  new MillraceError('WORKER_MISMATCH', undefined, { problem, remedy })

/** Loads an announced job on a worker, and throws unless it is the job that the coordinator has. */
export async function loadSameJob(announcement: Announcement): Promise<AnyJob> {
  if (announcement.release !== RELEASE)
    throw mismatch(
      `it has Millrace ${RELEASE}, and the coordinator ${announcement.release}`,
      'Install one release everywhere',
    )
  const url = new URL(announcement.module.url, OWN_MODULES).href
  checkModuleUrl(url)
  const job = await loadJob({ ...announcement.module, url })
  if (job.sink.path !== announcement.destination)
    throw mismatch(`there the job writes to ${job.sink.path}`, 'Use absolute paths or URLs in the job module')
  if ((await fingerprintOf(url, job)) !== announcement.fingerprint)
    throw mismatch('there the job has other code or settings', 'Give every machine the same job module and schema file')
  await checkSameDestination(job, announcement)
  return job
}

/** A worker that wrote to a folder of its own under the same path would return files that nobody can publish. */
export async function checkSameDestination(job: AnyJob, announcement: Announcement): Promise<void> {
  const { area } = await job.sink.setUp()
  if (
    (await StateLog.read<FenceRecord>(area.logOf(announcement.owner.writerId)))?.lineage !== announcement.owner.lineage
  ) {
    throw mismatch(
      `there ${announcement.destination} is not the folder that the coordinator sees`,
      'Use a store or a mount that all machines share',
    )
  }
}

/** Code never travels through the queue: a worker runs only what is on its own disk. */
export function checkModuleUrl(url: string): void {
  if (String(url).startsWith('file:')) return
  throw new UsageError({
    problem: 'the job module is not a file',
    remedy: 'Give a file: URL that is the same on every machine',
  })
}
