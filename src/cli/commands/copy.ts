import { UsageError } from '../../base/errors.js'
import type { CopyArguments } from '../copy-job.js'
import type { Flags } from '../flags.js'
import { isKafkaUrl, refuseKafkaFlags } from '../kafka-flags.js'
import type { Messages } from '../terminal.js'
import { runModule } from './run.js'

export default async function copyCommand(paths: readonly string[], flags: Flags, messages: Messages): Promise<void> {
  if (paths.length < 2)
    throw new UsageError({
      problem: 'copy needs a source and a destination',
      remedy: 'Write: millrace copy SOURCE... DEST',
    })
  const args: CopyArguments = { sources: paths.slice(0, -1), destination: paths.at(-1)!, flags }
  if (paths.some(isKafkaUrl)) (await import('../kafka-options.js')).checkKafkaFlags(flags)
  else refuseKafkaFlags(flags)
  const shared = flags.queue === undefined ? args : (await import('./copy-queue.js')).argumentsForWorkers(args)
  await runModule({ url: new URL('../copy-job.js', import.meta.url).href, args: shared }, flags, messages)
}
