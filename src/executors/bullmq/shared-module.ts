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
import { type Call, RELEASE } from './protocol.js'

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

/** Loads a call's job on a worker, and throws unless it is the job that the coordinator has. */
export async function loadSameJob(call: Call): Promise<AnyJob> {
  const mismatch = (problem: string, remedy: string): MillraceError =>
    new MillraceError('WORKER_MISMATCH', undefined, { problem, remedy })
  if (call.release !== RELEASE)
    throw mismatch(`it has Millrace ${RELEASE}, and the coordinator ${call.release}`, 'Install one release everywhere')
  const url = new URL(call.module.url, OWN_MODULES).href
  checkModuleUrl(url)
  const job = await loadJob({ ...call.module, url })
  if (job.sink.path !== call.destination)
    throw mismatch(`there the job writes to ${job.sink.path}`, 'Use absolute paths or URLs in the job module')
  if ((await fingerprintOf(url, job)) !== call.fingerprint)
    throw mismatch('there the job has other code or settings', 'Give every machine the same job module and schema file')
  const { area } = await job.sink.setUp()
  if ((await StateLog.read<FenceRecord>(area.logOf(call.owner.writerId)))?.lineage !== call.owner.lineage) {
    throw mismatch(
      `there ${call.destination} is not the folder that the coordinator sees`,
      'Use a store or a mount that all machines share',
    )
  }
  return job
}

/** Code never travels through the queue: a worker runs only what is on its own disk. */
export function checkModuleUrl(url: string): void {
  if (String(url).startsWith('file:')) return
  throw new UsageError({
    problem: 'the job module is not a file',
    remedy: 'Give a file: URL that is the same on every machine',
  })
}
