import { existsSync } from 'node:fs'
import { pathToFileURL } from 'node:url'
import { StorageError } from '../../base/errors.js'
import { loadJob } from '../../engine/job-module.js'
import type { JobModule } from '../../engine/options.js'
import { startJobWith } from '../../run.js'
import type { Flags } from '../flags.js'
import { overridesFrom, supervise } from '../supervise.js'
import type { Messages } from '../terminal.js'

export async function runModule(location: JobModule, flags: Flags, messages: Messages): Promise<void> {
  const module = { ...location, overrides: overridesFrom(flags) }
  if (flags.queue !== undefined) return (await import('./copy-queue.js')).runOnQueue(module, flags, messages)
  const job = await loadJob(module)
  const about = {
    destination: job.sink.path,
    isBounded: job.source.isBounded ?? false,
    quarantines: job.onBadRecord === 'quarantine',
  }
  await supervise({ ...about, start: (onEvent) => startJobWith({ ...job, module, onEvent }, {}) }, flags, messages)
}

export default async function runCommand(
  [path, ...args]: readonly string[],
  flags: Flags,
  messages: Messages,
): Promise<void> {
  if (!existsSync(path!))
    throw new StorageError({
      code: 'NOT_FOUND',
      path: path!,
      problem: 'there is no such job module',
      remedy: 'Check the path',
    })
  await runModule({ url: pathToFileURL(path!).href, args }, flags, messages)
}
