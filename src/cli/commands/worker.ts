import { UsageError } from '../../base/errors.js'
import { runWorker } from '../../executors/bullmq/index.js'
import { type Flags, textOf } from '../flags.js'
import { overridesFrom } from '../supervise.js'
import type { Messages } from '../terminal.js'

export default async function workerCommand(_: readonly string[], flags: Flags, messages: Messages): Promise<void> {
  const queue = textOf(flags, 'queue')
  if (queue === undefined)
    throw new UsageError({
      problem: 'a worker needs a queue',
      remedy: 'Write: millrace worker --queue redis://host:6379',
    })
  const stopped = new AbortController()
  const onSignal = (): void => {
    if (stopped.signal.aborted) process.exit(1)
    messages.log('info', 'Stopping: giving the tasks back. Press Ctrl-C again to stop at once.')
    stopped.abort()
  }
  process.on('SIGINT', onSignal).on('SIGTERM', onSignal)
  const { parallelism, memory } = overridesFrom(flags)
  const logger = { info: (message: string): void => messages.log('info', message), warn: messages.warn }
  await runWorker({ queue, host: textOf(flags, 'host'), parallelism, memory, logger, signal: stopped.signal })
}
