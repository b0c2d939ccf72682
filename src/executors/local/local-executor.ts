import { withResolvers } from '../../base/concurrency.js'
import { MiB } from '../../base/units.js'
import type { Executor, ExecutorContext } from '../../engine/executor.js'
import type { CheckpointRequest, Lane, LaneCheckpoint, LaneHost, LaneSpec, LaneStart } from '../../engine/lane.js'
import { soleLaneHost } from '../../engine/lane.js'
import type { LaneMetrics } from '../../engine/metrics.js'
import type { RunOptions } from '../../engine/options.js'
import type { Schemas } from '../../engine/widening.js'
import { LaneThread } from '../threads/lane-thread.js'
import { LocalLane } from './local-lane.js'

// Below this, starting a thread costs about as much as it saves.
const BYTES_PER_THREAD = 16 * MiB
const BYTES_PER_FILE = 16 * 1024
// A listing that goes on after the start is of many files, and small ones take far less time than that allows for.
const BYTES_PER_LATE_THREAD = 128 * MiB

/** Opens a further lane with `open`, and may put something between it and the job, as a thread's messages are. */
export type LaneWrapper = (open: (host: LaneHost) => Promise<Lane>, host: LaneHost) => Promise<Lane>

interface LocalContext<In, Out> extends ExecutorContext<In, Out> {
  readonly options: Pick<RunOptions, 'module' | 'shuffle'>
  readonly wrapLane?: LaneWrapper | undefined
}

/**
 * The lanes of one attempt. The first restores every writer's state and runs in this thread. The others join when it has
 * found the schema, and only if there is enough input.
 */
export class LocalExecutor<In, Out> implements Executor {
  readonly writingLanes: Lane[] = []
  readonly ended: Promise<Schemas | undefined>
  fixedSchemas: Schemas | undefined
  readonly #context: LocalContext<In, Out>
  readonly #firstSpec: LaneSpec
  readonly #threads: LaneThread[] = []
  readonly #settle = withResolvers<Schemas | undefined>()
  #runningCount = 0
  #opening: Promise<Lane>[] | undefined
  #isStopped = false
  #isShuffling = false

  constructor(context: LocalContext<In, Out>, firstSpec: LaneSpec) {
    this.#context = context
    this.#firstSpec = firstSpec
    this.ended = this.#settle.promise
  }

  get metrics(): LaneMetrics[] {
    return this.writingLanes.map((lane) => lane.metrics)
  }

  async open(): Promise<void> {
    this.writingLanes.push(
      await LocalLane.open(this.#context.pipeline, this.#firstSpec, this.#hostFor(this.#firstSpec.id)),
    )
  }

  start(schemas: Schemas, isFixed: boolean): void {
    this.#track(async () => {
      if (!isFixed) return this.writingLanes[0]!.run({ schemas, isFixed })
      // The amount of input is known only after a first listing.
      await this.#context.coordinator.prepare()
      return this.writingLanes[0]!.run({ schemas, isFixed, shuffle: await this.#startOthers(schemas) })
    })
  }

  /** A lane that is still opening has read nothing, and joins a later checkpoint. */
  async checkpoint(request: CheckpointRequest): Promise<(readonly [Lane, LaneCheckpoint])[]> {
    const lanes = [...this.writingLanes]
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
    for (const lane of this.writingLanes) lane.stop().catch(this.#settle.reject)
  }

  async close(): Promise<void> {
    this.#isStopped = true
    this.#opening ??= []
    const opened = await Promise.allSettled(this.#opening)
    const all = new Set([
      ...this.writingLanes,
      ...opened.flatMap((result) => (result.status === 'fulfilled' ? result.value : [])),
    ])
    await Promise.all(Array.from(all, (lane) => lane.close()))
    await Promise.all(this.#threads.map((thread) => thread.close()))
  }

  #track(run: () => ReturnType<Lane['run']>): void {
    this.#runningCount++
    run().then(({ widened }) => {
      if (--this.#runningCount === 0 || widened !== undefined) this.#settle.resolve(widened)
    }, this.#settle.reject)
  }

  #hostFor(id: string): LaneHost {
    const { coordinator, guard, warn, refeedGuard } = this.#context
    return soleLaneHost({
      nextWork: async () => {
        const work = await coordinator.nextWork(id)
        // Threads take a while to load, which they can do while the first lane finds the schema.
        if (work !== null && this.#context.options.module !== undefined) this.#openOthers()
        if (work !== null) this.#addLateLane()
        return work
      },
      fix: (schemas) => this.#startOthers(schemas),
      send: (laneIndex, parcel) => this.writingLanes[laneIndex]!.receive(parcel),
      guard,
      warn,
      refeedGuard,
    })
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
    const { options, isEndless, budget } = this.#context
    const [opening, schemas] = [this.#opening, this.fixedSchemas]
    if (opening === undefined || schemas === undefined || options.shuffle || isEndless) return
    const count = opening.length + 1
    if (count >= budget.lanes || count >= this.#worthwhileLanes(BYTES_PER_LATE_THREAD)) return
    opening.push(this.#openLane(count))
    this.#join(opening.at(-1)!, schemas)
  }

  #openLane(number: number): Promise<Lane> {
    const { options, pipeline, coordinator, idPrefix, wrapLane = (open, host) => open(host) } = this.#context
    const id = `${idPrefix}-${number}`
    const spec = { ...this.#firstSpec, id, rejectsId: `${id}-rejects`, writers: [], rejects: [] }
    const sizeOf = (work: unknown): number => coordinator.sizeOf?.(work) ?? Infinity
    const open = (host: LaneHost): Promise<Lane> => {
      if (options.module === undefined) return LocalLane.open(pipeline, spec, host)
      this.#threads.push(new LaneThread(options.module, pipeline.onBadRecord))
      return this.#threads.at(-1)!.openLane(spec, host, sizeOf)
    }
    const opening = wrapLane(open, this.#hostFor(id))
    opening.catch(this.#settle.reject)
    return opening
  }

  #run(lane: Lane, schemas: Schemas, shuffle?: LaneStart['shuffle']): ReturnType<Lane['run']> {
    return this.#isStopped ? Promise.resolve({ widened: undefined }) : lane.run({ schemas, isFixed: true, shuffle })
  }

  #join(opening: Promise<Lane>, schemas: Schemas): void {
    this.#track(async () => this.#run(this.writingLanes[this.writingLanes.push(await opening) - 1]!, schemas))
  }

  async #startOthers(schemas: Schemas): Promise<LaneStart['shuffle']> {
    this.fixedSchemas = schemas
    const opening = this.#openOthers()
    if (!this.#context.options.shuffle || opening.length === 0) {
      for (const opened of opening) this.#join(opened, schemas)
      return undefined
    }
    const others = await Promise.all(opening)
    const count = this.writingLanes.push(...others)
    this.#isShuffling = true
    for (const [index, lane] of others.entries())
      this.#track(() => this.#run(lane, schemas, { index: index + 1, count }))
    return { index: 0, count }
  }
}
