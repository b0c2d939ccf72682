import type { JobModule } from '../../engine/options.js'
import { prepareQueueJob } from '../../executors/bullmq/job.js'
import { normalizeLocation } from '../../registry/locations.js'
import { STDIN } from '../../sources/files/setup.js'
import type { CopyArguments } from '../copy-job.js'
import { type Flags, keyOf, QUEUE, RUNNING, textOf } from '../flags.js'
import { supervise } from '../supervise.js'
import type { Messages } from '../terminal.js'

const PATH_KEYS = ['schema', 'archiveDir']

/** The arguments as they go through Redis: without its URL, and with paths that hold in any working folder. */
export function argumentsForWorkers({ sources, destination, flags }: CopyArguments): CopyArguments {
  const absolute = (path: string): string => (path === STDIN ? path : normalizeLocation(path))
  const ownKeys = [QUEUE, RUNNING].flatMap(([, definitions]) => definitions.map(({ flag }) => keyOf(flag)))
  const shared = Object.entries(flags)
    .filter(([key]) => !ownKeys.includes(key))
    .map(([key, value]) => [key, PATH_KEYS.includes(key) ? absolute(String(value)) : value])
  return { sources: sources.map(absolute), destination: absolute(destination), flags: Object.fromEntries(shared) }
}

export async function runOnQueue(module: JobModule, flags: Flags, messages: Messages): Promise<void> {
  const { definition, start } = await prepareQueueJob({
    module,
    queue: textOf(flags, 'queue')!,
    taskSize: textOf(flags, 'taskSize'),
    workerTimeout: textOf(flags, 'workerTimeout'),
  })
  const about = {
    destination: definition.sink.path,
    isBounded: true,
    quarantines: definition.onBadRecord === 'quarantine',
  }
  await supervise({ ...about, start: (onEvent) => start({ onEvent }) }, flags, messages)
}
