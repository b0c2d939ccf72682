import { sleep } from '../../base/clock.js'
import { randomId } from '../../base/random.js'
import { TaskAttempt } from './task-attempt.js'
import { TaskThread } from './task-thread.js'
import type { WorkerContext, WorkerSession } from './worker-session.js'

const IDLE_MS = 50

/** Runs one task at a time, on one thread. It stays with a job while that has tasks waiting, since another needs a new thread. */
export class Slot {
  readonly #context: WorkerContext
  /** By the id of the announcement, oldest first. */
  readonly #sessions: ReadonlyMap<string, WorkerSession>
  #thread: TaskThread | undefined

  constructor(context: WorkerContext, sessions: ReadonlyMap<string, WorkerSession>) {
    this.#context = context
    this.#sessions = sessions
  }

  async run(stopped: AbortSignal): Promise<void> {
    try {
      while (!stopped.aborted) if (!(await this.#takeOne())) await sleep(this.#context.clock, IDLE_MS, stopped)
    } finally {
      await this.#closeThread()
    }
  }

  /** False if there was nothing to do. */
  async #takeOne(): Promise<boolean> {
    const [sessions, { clock }] = [this.#sessions, this.#context]
    const current = sessions.get(this.#thread?.queueId ?? '')
    if (current === undefined) await this.#closeThread()
    for (const session of new Set([current, ...sessions.values()]))
      if (session?.takesTasksAt(clock.now()) && (await session.use((signal) => this.#takeFrom(session, signal))))
        return true
    return false
  }

  async #takeFrom(session: WorkerSession, signal: AbortSignal): Promise<boolean> {
    const { announcement } = session
    // Loading comes first, so that a machine which cannot do the job never holds a task's lock.
    const isLoaded = this.#thread?.queueId === announcement.id && this.#thread.isAlive
    if (!isLoaded && this.#thread?.isAlive && !(await session.hasTasks())) return false
    const thread = isLoaded ? this.#thread : await this.#load(session)
    const id = `${announcement.idPrefix}-${randomId(this.#context.random)}`
    const task = thread && (await session.nextTask(id))
    if (!task) return false
    await new TaskAttempt({ ...this.#context, announcement, task, id, thread, signal }).run()
    return true
  }

  async #load(session: WorkerSession): Promise<TaskThread | undefined> {
    const { announcement } = session
    const { startThread, clock, logger } = this.#context
    await this.#closeThread()
    try {
      this.#thread = await TaskThread.open(announcement, startThread, clock)
      session.refusal = undefined
    } catch (error) {
      const reason = (error as Error).message
      if (reason !== session.refusal?.reason)
        logger.warn(`This worker cannot take part in the job for ${announcement.destination}: ${reason}`)
      session.refusal = { reason, retryMs: clock.now() + announcement.timeoutMs / 2 }
    }
    return this.#thread
  }

  async #closeThread(): Promise<void> {
    await this.#thread?.close()
    this.#thread = undefined
  }
}
