import { sleep, systemClock } from '../../base/clock.js'
import { randomId } from '../../base/random.js'
import type { Call } from './protocol.js'
import { ignoreRedisError, RedisError } from './redis.js'
import type { SlotContext } from './slot.js'
import { Engagement } from './worker-session.js'

const LOOK_EVERY_MS = 200

/** Keeps a worker announced, and engaged in exactly the calls that are live. */
export class Lookout {
  readonly engagements = new Map<string, Engagement>()
  readonly #id = randomId()
  readonly #context: Omit<SlotContext, 'engagements'>
  readonly #slots: number
  /** The calls that have ended, until this worker has removed what it put into Redis after their end. */
  readonly #ended = new Map<string, { isLeft: boolean; readonly left: Promise<void> }>()
  #isCutOff = false

  constructor(context: Omit<SlotContext, 'engagements'>, slots: number) {
    this.#context = context
    this.#slots = slots
  }

  async run(stopped: AbortSignal): Promise<void> {
    const { board, logger } = this.#context
    try {
      for (; !stopped.aborted; await sleep(systemClock, LOOK_EVERY_MS, stopped)) {
        try {
          await this.#look()
          if (this.#isCutOff) logger.info('Redis is back.')
          this.#isCutOff = false
        } catch (error) {
          if (!(error instanceof RedisError)) throw error
          if (!this.#isCutOff) logger.warn(`${error.path}: ${error.problem}. The worker waits for it.`)
          this.#isCutOff = true
        }
      }
    } finally {
      for (const id of this.engagements.keys()) this.#leave(id)
      await Promise.all(Array.from(this.#ended.values(), ({ left }) => left))
      await board.withdraw(this.#id).catch(ignoreRedisError)
      await this.#liveCalls().catch(ignoreRedisError)
    }
  }

  async #look(): Promise<void> {
    const { board, host } = this.#context
    const refusals = [...this.engagements].flatMap(([id, { refusal }]) => (refusal ? [[id, refusal.reason]] : []))
    await board.announce(this.#id, { host, slots: this.#slots, refusals: Object.fromEntries(refusals) })
    const calls = await this.#liveCalls()
    for (const id of this.engagements.keys()) if (!calls.has(id)) this.#leave(id)
    for (const [id, call] of calls) {
      if (!this.engagements.has(id)) this.engagements.set(id, await Engagement.join(board, call))
      await this.engagements.get(id)!.watchForStalls()
    }
  }

  async #liveCalls(): Promise<Map<string, Call>> {
    const { board } = this.#context
    const calls = new Map((await board.calls()).map((call) => [call.id, call]))
    for (const [id, { isLeft }] of this.#ended) {
      if (!isLeft) continue
      if (!calls.has(id)) await board.remove(id)
      this.#ended.delete(id)
    }
    return calls
  }

  /** Not waited for, since a task can take a while to stop. */
  #leave(id: string): void {
    const left = this.engagements
      .get(id)!
      .leave()
      .then(() => {
        entry.isLeft = true
      })
    const entry = { isLeft: false, left }
    this.engagements.delete(id)
    this.#ended.set(id, entry)
  }
}
