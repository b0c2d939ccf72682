import type { Random } from '../../base/random.js'
import { FAULTS, type Fault, type ScriptedFault } from '../faults/plan.js'

/**
 * `stall`: the process freezes while a successor runs, and wakes later. `twin`: a second copy of the job starts.
 * `stop`: the process gets a signal to stop. `power-loss`: every process dies, and what was not synced may vanish.
 */
export type SimulatedFault = Fault | 'stall' | 'twin' | 'stop' | 'power-loss'

/** The faults of a program's first process, of its second, and so on. Later processes have none. */
export type Lives = readonly (readonly ScriptedFault<SimulatedFault>[])[]

type Level = { readonly layer: 'system-calls' | 'store'; readonly objectStore?: string | undefined }

/** About how many operations a job takes, and those near which the protocol is delicate. */
const LEVELS = {
  'system-calls': { horizon: 420, targets: 'link link unlink syncFolder sync write readFolder' },
  store: {
    horizon: 130,
    targets: 'commit commit create create delete persist closeForCommit recover release sweep list',
  },
  requests: { horizon: 260, targets: 'commit commit create create delete begin write write write abort list' },
}
export const IN_OUTPUT = /\/out\/[^_]/

/** `aimedShare` of the processes end just as they publish, delete or sync something that a reader sees. */
export function livesOf(random: Random, { layer, objectStore }: Level, aimedShare: number): Lives {
  const { horizon, targets } = LEVELS[objectStore ? 'requests' : layer]
  const timed = (fault: SimulatedFault): ScriptedFault<SimulatedFault> => ({
    fault,
    // Half of them early, which is during recovery.
    at: random.between(0, random.chance(0.5) ? horizon / 2 : horizon),
    on: random.chance(0.4) && !/read|write|sync|full/.test(fault) ? random.pick(targets.split(' ')) : undefined,
  })
  const aims =
    layer === 'store' ? ['commit', objectStore ? 'create' : 'commit', 'delete'] : ['link', 'syncFolder', 'unlink']
  const ending = (fault: SimulatedFault): ScriptedFault<SimulatedFault> =>
    aimedShare > 0 && random.chance(aimedShare) ? { fault, on: random.pick(aims), path: IN_OUTPUT } : timed(fault)
  const endings = [
    'crash',
    'crash',
    'stall',
    'stall',
    'twin',
    layer === 'store' ? 'lost-answer' : 'power-loss',
    layer === 'store' ? 'crash' : 'power-loss',
  ] as const
  return Array.from({ length: random.between(1, 3) }, () => [
    ...Array.from({ length: random.pick([0, 0, 1, 2]) }, () => timed(random.pick(FAULTS))),
    ending(random.pick(endings)),
  ])
}
