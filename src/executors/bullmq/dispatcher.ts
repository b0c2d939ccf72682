import { sleep, systemClock } from '../../base/clock.js'
import type { LaneMetrics } from '../../engine/metrics.js'
import type { ReaderReport } from '../../sources/files/coordinator.js'
import type { FileSource } from '../../sources/files/file-source.js'
import { checkSeal } from '../../state/seal.js'
import type { Call, TaskResult, Written } from './protocol.js'
import { RedisError } from './redis.js'
import type { Board } from './redis-channel.js'
import { checkSameInput } from './same-input.js'
import type { SchemaAgreement } from './schema-agreement.js'
import { unpackError } from './task-errors.js'
import type { TaskPlanner } from './task-planner.js'
import { type Ticket, Tickets } from './task-queue.js'
import { Attendance } from './worker-monitor.js'

const POLL_MS = 20
const RETRY_MS = 250

export interface DispatchContext {
  readonly board: Board
  readonly call: Omit<Call, 'id'>
  readonly source: FileSource<unknown>
  readonly planner: TaskPlanner
  readonly agreement: SchemaAgreement
  /** The run has started over before, so more surprises are likely. */
  readonly looksAhead: boolean
  /** Called once for each task, with the one try that counts. */
  accept(written: Written): void
  guard(): Promise<void>
  warn(message: string): void
}

/** Gets every task done once. What is done is known here and not in Redis, so a lost queue is simply made again. */
export class Dispatcher {
  /** Of the tries that are under way. */
  running: readonly LaneMetrics[] = []
  readonly #context: DispatchContext
  readonly #attendance: Attendance
  #tickets: Tickets | undefined
  /** Once the schemas have widened, how many more results to wait for before starting over. */
  #lookAhead = 0

  constructor(context: DispatchContext) {
    this.#context = context
    this.#attendance = new Attendance(context.board, context.warn)
  }

  /** Resolves when all tasks are done, the run has to start over, or the signal aborts. */
  async run(signal: AbortSignal): Promise<void> {
    try {
      while (!signal.aborted && !this.#isDone) {
        try {
          await this.#step()
          if (!this.#isDone) await sleep(systemClock, POLL_MS, signal)
        } catch (error) {
          if (!(error instanceof RedisError)) throw error
          this.#context.warn(`${error.path}: ${error.problem}. The job waits for it, and loses nothing.`)
          await sleep(systemClock, RETRY_MS, signal)
        }
      }
    } finally {
      this.running = []
      await this.#tickets?.close()
    }
  }

  get #isDone(): boolean {
    const { planner, agreement } = this.#context
    if (agreement.widened !== undefined && this.#lookAhead <= 0) return true
    return planner.isEmpty && this.#open.every(({ splits }) => !splits?.length)
  }

  get #open(): Ticket[] {
    return [...(this.#tickets?.open.values() ?? [])]
  }

  async #step(): Promise<void> {
    const { board, call, source, guard } = this.#context
    if (this.#tickets === undefined) {
      // A coordinator that has been replaced must not end its successor's call.
      await guard()
      this.#tickets = await Tickets.post(board, call)
    }
    const tickets = this.#tickets
    const finished = await tickets.poll()
    if (finished === undefined) return this.#abandon(tickets)
    for (const outcome of finished) {
      const { splits = [] } = tickets.open.get(outcome.id)!
      if ('failure' in outcome) throw unpackError(outcome.failure, splits)
      if (outcome.result.kind === 'written') await checkSameInput(source, splits, outcome.result.report as ReaderReport)
      this.#take(outcome.result)
      await tickets.remove(outcome.id)
    }
    if (this.#isDone) return
    await this.#attendance.check(tickets.call)
    await this.#answer(tickets)
    await this.#offer(tickets)
  }

  async #abandon(tickets: Tickets): Promise<void> {
    const { planner, warn } = this.#context
    for (const { splits } of this.#open) if (splits?.length) planner.takeBack(splits)
    this.#tickets = undefined
    await tickets.close()
    await this.#context.guard()
    warn('Redis has lost the queue, so the tasks that were under way are queued again.')
  }

  #take(result: TaskResult): void {
    const { agreement, accept, looksAhead } = this.#context
    if (result.kind === 'empty') return
    if (result.kind === 'widened') agreement.widen(result.schemas)
    else if (agreement.widened === undefined) {
      checkSeal('the result of a task', result.writer)
      if (result.records > 0) agreement.use(result.schemas)
      else agreement.learn(result.schemas)
      if (agreement.widened === undefined) accept(result)
    }
    // Reading on for as long again keeps the number of restarts logarithmic.
    if (looksAhead) this.#lookAhead += agreement.widened === undefined ? 1 : -1
  }

  /** Gives each new try its order, and takes in what the others report. */
  async #answer({ call, open }: Tickets): Promise<void> {
    const { board, planner, agreement, warn } = this.#context
    const [tries, answered] = await Promise.all([board.tries(call.id), board.triesWithOrders(call.id)])
    const running: LaneMetrics[] = []
    for (const [tryId, { ticket: ticketId, host, metrics, fixed }] of tries) {
      const ticket = open.get(ticketId)
      if (ticket === undefined) {
        await board.forget(call.id, tryId)
        continue
      }
      if (fixed !== undefined && !agreement.isFixed) agreement.use(fixed)
      if (metrics !== undefined && ticket.tries.at(-1) === tryId) running.push(metrics)
      if (answered.has(tryId)) continue
      ticket.splits ??= await planner.next(host, this.#attendance.slots)
      const { splits } = ticket
      if (!ticket.tries.includes(tryId) && ticket.tries.push(tryId) > 1 && splits.length > 0)
        warn(`The task that begins with ${splits[0]!.file.path} was not finished, and is tried again on ${host}.`)
      const { widened, schemas, isFixed } = agreement
      await board.give(call.id, tryId, { splits, schemas: widened ?? schemas, isFixed })
    }
    this.running = running
  }

  /** Keeps a ticket waiting for every slot. Until the schemas are fixed, only one task runs. */
  async #offer(tickets: Tickets): Promise<void> {
    const { planner, agreement } = this.#context
    if (planner.isEmpty) return
    const unused = this.#open.filter(({ splits }) => splits === undefined).length
    const wanted = agreement.isFixed ? Math.max(1, this.#attendance.slots) - unused : 1 - tickets.open.size
    for (let added = 0; added < wanted; added++) await tickets.add()
  }
}
