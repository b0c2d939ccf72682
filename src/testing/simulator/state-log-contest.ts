import { StateLog } from '../../state/state-log.js'
import { allFiles } from '../contracts/check.js'
import type { Process, SimulatedJob, World } from './world.js'
import { Violation } from './world.js'

/** `history` names every value so far. `bulk` may be long enough to be stored as a blob. */
type Value = { readonly history: readonly string[]; readonly bulk: string }

/**
 * Processes take one log from each other. Either its values are large, as a job's can be, or it is deleted at some
 * point, as a retired writer's is.
 */
export async function stateLogContest(world: World): Promise<SimulatedJob> {
  const { root, direct } = world.site
  const folder = `${root}/log`
  const isLarge = world.random.chance(0.4)
  // Every other value keeps the blob of the one before.
  const bulkOf = (history: readonly string[]): string =>
    `${history[(history.length - 1) & ~1]} `.repeat(isLarge ? 9000 : 1)
  /** The names of the values that a successor began from. */
  const takenOver = new Set<string>()
  let lastStored: string | undefined
  let [nameCount, ownerCount, hasRemoved] = [0, 0, false]
  const after = (history: readonly string[]): Value => {
    const longer = [...history, `v${++nameCount}`]
    return { history: longer, bulk: bulkOf(longer) }
  }

  async function own({ fileSystem, random }: Process, removes: boolean): Promise<void> {
    const storedBefore = lastStored
    const log = await StateLog.takeOver<Value>({ fileSystem, folder, random }, (found) => {
      if (found && found.bulk !== bulkOf(found.history)) throw new Violation('a blob of another value is restored')
      return after(found?.history ?? [])
    })
    const { history } = log.value
    if (storedBefore !== undefined && !hasRemoved && !history.includes(storedBefore))
      throw new Violation(`the stored value ${storedBefore} is lost`)
    if (!hasRemoved && history.length > 1) takenOver.add(history.at(-2)!)
    for (let appends = removes ? 0 : 5; appends > 0; appends--) {
      const [last, isAppend] = [log.value.history.at(-1)!, appends % 3 > 0]
      const wasTaken = takenOver.has(last)
      await (isAppend ? log.append(after(log.value.history)) : log.checkFence())
      // A check of the fence may have looked just before the take-over.
      if (isAppend ? takenOver.has(last) : wasTaken)
        throw new Violation('an owner goes on although another has taken its log')
      lastStored = log.value.history.at(-1)
    }
    hasRemoved ||= removes
    if (removes) await log.remove()
  }

  const { lives, layer, objectStore } = world.scenario
  // These processes do far less than a job, so their faults must come sooner.
  const early = lives.map((faults) => faults.map(({ fault, at = 0 }) => ({ fault, at: at >> 2 })))
  const run = (process: Process): Promise<void> => own(process, !isLarge && ++ownerCount % 2 === 0)
  return {
    description: `processes compete for a state log, faults in ${objectStore ?? layer}`,
    async play() {
      await world.run({ name: 'an owner', lives: early, run })
      await world.run({ name: 'the last owner', lives: [], run: (process) => own(process, false) })
    },
    async checkEnd() {
      const names = await allFiles(direct, folder)
      if (names.length !== (isLarge ? 2 : 1))
        throw new Violation(`the log has more than its last value needs: ${names.join(', ')}`)
    },
  }
}
