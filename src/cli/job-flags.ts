import { parseCount } from '../base/units.js'
import type { JobModule } from '../engine/options.js'
import { type Flags, textOf } from './flags.js'

/** The flags that override a job's own settings. */
export function overridesFrom(flags: Flags): NonNullable<JobModule['overrides']> {
  const { onBadRecord, checkpointEvery, state, jobName: name, memory, shuffle, acceptDuplicates } = flags
  const parallelism =
    flags.parallelism === undefined ? undefined : parseCount(textOf(flags, 'parallelism')!, '--parallelism')
  const all = { onBadRecord, checkpointEvery, state, name, memory, parallelism, shuffle, acceptDuplicates }
  return Object.fromEntries(Object.entries(all).filter(([, value]) => value !== undefined))
}
