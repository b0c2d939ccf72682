import type { Json } from '../../base/json.js'
import { MiB } from '../../base/units.js'
import type { Budget } from '../../engine/budget.js'
import type { Schemas } from '../../engine/job-state.js'
import type { CheckpointRequest, Lane, LaneCheckpoint, LaneHost, LaneSpec, LaneStart } from '../../engine/lane.js'
import type { RunOptions } from '../../engine/options.js'
import type { SourceCoordinator, SourceDriver } from '../../sources/source.js'
import type { RefeedGuard } from '../../stages/refeed-guard.js'
import { ThreadLane } from '../threads/thread-lane.js'
import { LocalLane } from './local-lane.js'

// Below this, starting a thread costs about as much as it saves.
const BYTES_PER_THREAD = 16 * MiB
const BYTES_PER_FILE = 16 * 1024
// A listing that goes on after the start is of many files, and small ones take far less time than that allows for.
const BYTES_PER_LATE_THREAD = 128 * MiB

export interface ExecutorContext<In, Out> {
  readonly options: RunOptions<In, Out>
  readonly driver: SourceDriver<In>
  readonly coordinator: SourceCoordinator
  readonly budget: Budget
  /** Starts the ids of the writers that only this attempt has. */
  readonly idPrefix: string
  readonly refeedGuard: RefeedGuard | undefined
  guard(): Promise<void>
  warn(message: string): void
}

/** What an attempt needs of its lanes. The first part of a checkpoint is that of the job's own writer. */
export interface Executor {
  readonly lanes: readonly Pick<Lane, 'metrics'>[]
  /** Those whose writers can still change their files. */
  readonly writingLanes: readonly Pick<Lane, 'schemas' | 'convertTo'>[]
  readonly ended: Promise<Schemas | undefined>
  readonly fixedSchemas: Schemas | undefined
  open(): Promise<void>
  start(schemas: Schemas, isFixed: boolean): void
  checkpoint(request: CheckpointRequest): Promise<(readonly [Pick<Lane, 'commit'>, LaneCheckpoint])[]>
  stop(): void
  close(): Promise<void>
}

/** Runs a job's lanes outside this process. They start only after the attempt's first checkpoint. */
export interface ExecutorFactory<In, Out> {
  /** How many readers the input is split for. */
  readonly readers: number
  createExecutor(context: ExecutorContext<In, Out>, firstSpec: LaneSpec): Executor
}

/**
 * The lanes of one attempt. The first restores every writer's state and runs in this thread. The others join when it has
 * found the schema, and only if there is enough input.
 */
export class LocalExecutor<In, Out> implements Executor {
  readonly lanes: Lane[] = []
  /** Resolves when all lanes have ended, or with the wider schemas as soon as one needs the run to start over. */
  readonly ended: Promise<Schemas | undefined>
  /** The schemas that rows have been written with. */
  fixedSchemas: Schemas | undefined
  readonly #context: ExecutorContext<In, Out>
  readonly #firstSpec: LaneSpec
  #settle!: { resolve(widened: Schemas | undefined): void; reject(error: unknown): void }
  #runningCount = 0
  #opening: Promise<Lane>[] | undefined
  #isStopped = false
  #isShuffling = false

  constructor(context: ExecutorContext<In, Out>, firstSpec: LaneSpec) {
    this.#context = context
    this.#firstSpec = firstSpec
    this.ended = new Promise((resolve, reject) => {
      this.#settle = { resolve, reject }
    })
    this.ended.catch(() => {})
  }

  get writingLanes(): readonly Lane[] {
    return this.lanes
  }

  async open(): Promise<void> {
    const { options, driver } = this.#context
    this.lanes.push(await LocalLane.open(options, driver, this.#firstSpec, this.#hostFor(this.#firstSpec.id)))
  }

  /** `isFixed`: rows with these schemas exist already. */
  start(schemas: Schemas, isFixed: boolean): void {
    this.#track(async () => {
      if (!isFixed) return this.lanes[0]!.run({ schemas, isFixed })
      // The amount of input is known only after a first listing.
      await this.#context.coordinator.prepare()
      return this.lanes[0]!.run({ schemas, isFixed, shuffle: await this.#startOthers(schemas) })
    })
  }

  /** A lane that is still opening has read nothing, and joins a later checkpoint. */
  async checkpoint(request: CheckpointRequest): Promise<(readonly [Lane, LaneCheckpoint])[]> {
    const lanes = [...this.lanes]
    const take = (): Promise<(readonly [Lane, LaneCheckpoint])[]> =>
      Promise.all(lanes.map(async (lane) => [lane, await lane.checkpoint(request)] as const))
    if (!this.#isShuffling) return take()
    // Rows cross between lanes, so all must stand still for their reports and states to agree.
    await Promise.all(lanes.map((lane) => lane.pause()))
    const taken = take()
    taken.catch(() => {})
    // A lane gets its calls in order, so no rows sent from here on can overtake the checkpoint.
    await Promise.all(lanes.map((lane) => lane.resume()))
    return taken
  }

  stop(): void {
    this.#isStopped = true
    for (const lane of this.lanes) lane.stop().catch(this.#settle.reject)
  }

  async close(): Promise<void> {
    this.#isStopped = true
    this.#opening ??= []
    const opened = await Promise.allSettled(this.#opening)
    const all = new Set([
      ...this.lanes,
      ...opened.flatMap((result) => (result.status === 'fulfilled' ? result.value : [])),
    ])
    await Promise.all(Array.from(all, (lane) => lane.close()))
  }

  #track(run: () => ReturnType<Lane['run']>): void {
    this.#runningCount++
    run().then(({ widened }) => {
      if (--this.#runningCount === 0 || widened !== undefined) this.#settle.resolve(widened)
    }, this.#settle.reject)
  }

  #hostFor(id: string): LaneHost {
    const { coordinator, guard, warn, refeedGuard } = this.#context
    return {
      nextWork: async () => {
        const work = await coordinator.nextWork(id)
        // Threads take a while to load, which they can do while the first lane finds the schema.
        if (work !== null && this.#context.options.module !== undefined) this.#openOthers()
        if (work !== null) this.#addLateLane()
        return work
      },
      fix: (schemas) => this.#startOthers(schemas),
      send: (laneIndex, parcel) => this.lanes[laneIndex]!.receive(parcel),
      guard,
      warn,
      refeedGuard,
    }
  }

  /** How many lanes the input that is listed so far deserves. */
  #worthwhileLanes(bytesPerThread: number): number {
    const { options, coordinator, budget } = this.#context
    if (this.#isStopped) return 0
    if (options.module === undefined) return budget.lanes
    const { totalBytes = 0, backlogFiles = 0, filesRead = 0 } = coordinator.metrics ?? {}
    const workBytes = totalBytes + (backlogFiles + filesRead) * BYTES_PER_FILE
    return Math.min(budget.lanes, Math.floor(workBytes / bytesPerThread))
  }

  #openOthers(): Promise<Lane>[] {
    this.#opening ??= Array.from({ length: this.#worthwhileLanes(BYTES_PER_THREAD) - 1 }, (_, index) =>
      this.#openLane(index + 1),
    )
    return this.#opening
  }

  /** Lanes that shuffle have shared out the partitions, and a watch would only write more files. */
  #addLateLane(): void {
    const { options, driver, budget } = this.#context
    const [opening, schemas] = [this.#opening, this.fixedSchemas]
    if (opening === undefined || schemas === undefined || options.shuffle || !driver.ends) return
    const count = opening.length + 1
    if (count >= budget.lanes || count >= this.#worthwhileLanes(BYTES_PER_LATE_THREAD)) return
    opening.push(this.#openLane(count))
    this.#join(opening.at(-1)!, schemas)
  }

  #openLane(number: number): Promise<Lane> {
    const { options, driver, coordinator, idPrefix } = this.#context
    const id = `${idPrefix}-${number}`
    const spec = { ...this.#firstSpec, id, rejectsId: `${id}-rejects`, writers: [], rejects: [] }
    const [{ module, onBadRecord }, host] = [options, this.#hostFor(id)]
    const sizeOf = (work: Json): number => coordinator.sizeOf?.(work) ?? Infinity
    const opening: Promise<Lane> =
      module === undefined
        ? LocalLane.open(options, driver, spec, host)
        : ThreadLane.open({ module, onBadRecord, host, sizeOf }, spec)
    opening.catch(this.#settle.reject)
    return opening
  }

  #run(lane: Lane, schemas: Schemas, shuffle?: LaneStart['shuffle']): ReturnType<Lane['run']> {
    return this.#isStopped ? Promise.resolve({ widened: undefined }) : lane.run({ schemas, isFixed: true, shuffle })
  }

  #join(opening: Promise<Lane>, schemas: Schemas): void {
    this.#track(async () => this.#run(this.lanes[this.lanes.push(await opening) - 1]!, schemas))
  }

  async #startOthers(schemas: Schemas): Promise<LaneStart['shuffle']> {
    this.fixedSchemas = schemas
    const opening = this.#openOthers()
    if (!this.#context.options.shuffle || opening.length === 0) {
      for (const opened of opening) this.#join(opened, schemas)
      return undefined
    }
    const others = await Promise.all(opening)
    const count = this.lanes.push(...others)
    this.#isShuffling = true
    for (const [index, lane] of others.entries())
      this.#track(() => this.#run(lane, schemas, { index: index + 1, count }))
    return { index: 0, count }
  }
}
