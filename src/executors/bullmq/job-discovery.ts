import { sleep } from '../../base/clock.js'
import { randomId } from '../../base/random.js'
import type { Announcement } from './protocol.js'
import { ignoreRedisError, RedisError } from './redis.js'
import type { WorkerContext } from './worker-session.js'
import { WorkerSession } from './worker-session.js'

const POLL_MS = 200

/** Sends a worker's heartbeat, and keeps one session for each job that is announced. */
export class JobDiscovery {
  readonly sessions = new Map<string, WorkerSession>()
  readonly #id: string
  readonly #context: WorkerContext
  readonly #slots: number
  /** Sessions that are ending. Their last requests can create keys again, so those are deleted once more afterwards. */
  readonly #ended = new Map<string, { isLeft: boolean; readonly left: Promise<void> }>()
  #isRedisDown = false

  constructor(context: WorkerContext, slots: number) {
    this.#context = context
    this.#slots = slots
    this.#id = randomId(context.random)
  }

  async run(stopped: AbortSignal): Promise<void> {
    const { channel, logger, clock } = this.#context
    try {
      for (; !stopped.aborted; await sleep(clock, POLL_MS, stopped)) {
        try {
          await this.#poll()
          if (this.#isRedisDown) logger.info('Redis is back.')
          this.#isRedisDown = false
        } catch (error) {
          if (!(error instanceof RedisError)) throw error
          if (!this.#isRedisDown) logger.warn(`${error.path}: ${error.problem}. The worker waits for it.`)
          this.#isRedisDown = true
        }
      }
    } finally {
      for (const id of this.sessions.keys()) this.#leave(id)
      await Promise.all(Array.from(this.#ended.values(), ({ left }) => left))
      await channel.removeWorkers(this.#id).catch(ignoreRedisError)
      await this.#liveAnnouncements().catch(ignoreRedisError)
    }
  }

  async #poll(): Promise<void> {
    const { channel, host } = this.#context
    const refusals = [...this.sessions].flatMap(([id, { refusal }]) => (refusal ? [[id, refusal.reason]] : []))
    await channel.heartbeat(this.#id, { host, slots: this.#slots, refusals: Object.fromEntries(refusals) })
    const announcements = await this.#liveAnnouncements()
    for (const id of this.sessions.keys()) if (!announcements.has(id)) this.#leave(id)
    for (const [id, announcement] of announcements) {
      if (!this.sessions.has(id)) this.sessions.set(id, await WorkerSession.join(channel, announcement))
      await this.sessions.get(id)!.watchForStalls()
    }
  }

  async #liveAnnouncements(): Promise<Map<string, Announcement>> {
    const { channel } = this.#context
    const announcements = new Map(
      (await channel.announcements()).map((announcement) => [announcement.id, announcement]),
    )
    for (const [id, { isLeft }] of this.#ended) {
      if (!isLeft) continue
      if (!announcements.has(id)) await channel.remove(id)
      this.#ended.delete(id)
    }
    return announcements
  }

  /** Not waited for, since a task can take a while to stop. */
  #leave(id: string): void {
    const left = this.sessions
      .get(id)!
      .leave()
      .then(() => {
        entry.isLeft = true
      })
    const entry = { isLeft: false, left }
    this.sessions.delete(id)
    this.#ended.set(id, entry)
  }
}
