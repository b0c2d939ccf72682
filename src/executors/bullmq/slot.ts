import { sleep, systemClock } from '../../base/clock.js'
import { randomId } from '../../base/random.js'
import type { Logger } from '../../engine/events.js'
import type { Board } from './redis-channel.js'
import { TaskTry } from './task-attempt.js'
import { TaskThread } from './task-thread.js'
import type { Engagement } from './worker-session.js'

const IDLE_MS = 50

export interface SlotContext {
  readonly board: Board
  readonly host: string
  readonly memoryBytes: number
  readonly logger: Logger
  /** By the id of the call, oldest first. */
  readonly engagements: ReadonlyMap<string, Engagement>
}

/** Runs one task at a time, on one thread. It stays with a call for as long as that has tickets waiting. */
export class Slot {
  readonly #context: SlotContext
  #thread: TaskThread | undefined

  constructor(context: SlotContext) {
    this.#context = context
  }

  async run(stopped: AbortSignal): Promise<void> {
    try {
      while (!stopped.aborted) if (!(await this.#takeOne())) await sleep(systemClock, IDLE_MS, stopped)
    } finally {
      await this.#closeThread()
    }
  }

  /** False if there was nothing to do. */
  async #takeOne(): Promise<boolean> {
    const { engagements } = this.#context
    const current = engagements.get(this.#thread?.callId ?? '')
    if (current === undefined) await this.#closeThread()
    for (const engagement of new Set([current, ...engagements.values()]))
      if (engagement?.isOpen && (await engagement.use((signal) => this.#takeFrom(engagement, signal)))) return true
    return false
  }

  async #takeFrom(engagement: Engagement, signal: AbortSignal): Promise<boolean> {
    const { call } = engagement
    // Loading comes first, so that a machine which cannot do the job never holds a ticket.
    const isLoaded = this.#thread?.callId === call.id && this.#thread.isAlive
    if (!isLoaded && this.#thread?.isAlive && !(await engagement.hasTickets())) return false
    const thread = isLoaded ? this.#thread : await this.#load(engagement)
    const id = `${call.idPrefix}-${randomId()}`
    const ticket = thread && (await engagement.nextTicket(id))
    if (!ticket) return false
    await new TaskTry({ ...this.#context, call, ticket, id, thread, signal }).run()
    return true
  }

  async #load(engagement: Engagement): Promise<TaskThread | undefined> {
    const { call } = engagement
    await this.#closeThread()
    try {
      this.#thread = await TaskThread.open(call)
      engagement.refusal = undefined
    } catch (error) {
      const reason = (error as Error).message
      if (reason !== engagement.refusal?.reason)
        this.#context.logger.warn(`This worker cannot take part in the job for ${call.destination}: ${reason}`)
      engagement.refusal = { reason, retryMs: Date.now() + call.timeoutMs / 2 }
    }
    return this.#thread
  }

  async #closeThread(): Promise<void> {
    await this.#thread?.close()
    this.#thread = undefined
  }
}
