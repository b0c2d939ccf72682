import { type Clock, sleep, systemClock } from '../../base/clock.js'
import { type Duration, parseDuration } from '../../base/units.js'
import type { FileSystem } from '../../contracts/file-system.js'
import { interceptFileSystem } from './intercept-file-system.js'
import { type Fault, type FaultOptions, FaultPlan, type Operation } from './plan.js'

export interface InjectionOptions extends FaultOptions {
  /** How long a `delay` lasts. Default: `'50 ms'`. */
  readonly delay?: Duration | undefined
  readonly clock?: Clock | undefined
}

export interface FaultyFileSystem extends FileSystem {
  /** Every operation so far, with the fault that struck it. */
  readonly operations: readonly (Operation & { readonly fault: Fault | undefined })[]
}

/** Wraps any file system so that its operations fail, by script or by seed. After a `crash`, wrap it anew. */
export function injectFaults(fileSystem: FileSystem, options: InjectionOptions = {}): FaultyFileSystem {
  const plan = new FaultPlan(options)
  const delayMs = parseDuration(options.delay ?? '50 ms', 'delay')
  const operations: FaultyFileSystem['operations'][number][] = []
  let hasCrashed = false
  const wrapped = interceptFileSystem(fileSystem, async (name, path, perform) => {
    if (name === 'close') return perform(undefined)
    if (hasCrashed) return perform('crash')
    const operation = { index: operations.length, name, path }
    const fault = plan.faultFor(operation)
    operations.push({ ...operation, fault })
    hasCrashed = fault === 'crash'
    if (fault === 'delay') await sleep(options.clock ?? systemClock, delayMs)
    return perform(hasCrashed ? 'crash' : fault)
  })
  return { ...wrapped, operations }
}
