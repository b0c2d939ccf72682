import type { Clock } from '../../base/clock.js'
import { sleep } from '../../base/clock.js'
import { MillraceError } from '../../base/errors.js'
import { MiB } from '../../base/units.js'
import type { Cluster } from './cluster.js'
import { type FetchedPartition, OFFSET_OUT_OF_RANGE, offsetAfter } from './fetch-response.js'
import type { TopicPartition } from './topics.js'

const BYTES_IN_FLIGHT = 8 * MiB
const IDLE_MS = 20

/** Where fetching is in one partition, which is ahead of writing. */
export interface FetchCursor extends TopicPartition {
  readonly topicId: string
  /** Names the partition in messages. */
  readonly path: string
  /** Infinity in a continuous job. */
  readonly endOffset: number
  fetchOffset: number
}

export interface Fetched<Cursor> {
  readonly cursor: Cursor
  readonly from: number
  readonly fetched: FetchedPartition
  /** The messages from here on are gone, and no more will come for this cursor. */
  readonly loss: MillraceError | undefined
}

export interface LossPolicy {
  readonly skips: boolean
  warn(message: string): void
}

/** Keeps one request open to each broker, so that the next messages travel while the last are written. */
export class Fetcher<Cursor extends FetchCursor> {
  readonly #cluster: Cluster
  readonly #onLoss: LossPolicy
  readonly #clock: Clock
  readonly #requests = new Set<Promise<void>>()
  readonly #busyNodes = new Set<number>()
  readonly #busy = new Set<Cursor>()
  /** When each last had messages. The others go first, because an answer is filled in order. */
  readonly #turns = new WeakMap<Cursor, number>()
  #turn = 0
  #arrived: { readonly node: number; readonly cursors: Cursor[]; readonly deliveries: Fetched<Cursor>[] }[] = []
  #failure: { readonly error: unknown } | undefined

  constructor(cluster: Cluster, onLoss: LossPolicy, clock: Clock) {
    this.#clock = clock
    this.#cluster = cluster
    this.#onLoss = onLoss
  }

  /** What has arrived, in order for each cursor. It may be nothing, and may be for a cursor of an earlier call. */
  async poll(cursors: readonly Cursor[]): Promise<Fetched<Cursor>[]> {
    this.#request(cursors)
    if (this.#arrived.length === 0) {
      const woken = new AbortController()
      await Promise.race([...this.#requests, sleep(this.#clock, this.#requests.size > 0 ? 250 : IDLE_MS, woken.signal)])
      woken.abort()
    }
    if (this.#failure !== undefined) throw this.#failure.error
    const arrived = this.#arrived.splice(0)
    for (const { node, cursors: answered } of arrived) {
      this.#busyNodes.delete(node)
      for (const cursor of answered) this.#busy.delete(cursor)
    }
    this.#request(cursors)
    return arrived.flatMap(({ deliveries }) => deliveries)
  }

  #request(cursors: readonly Cursor[]): void {
    const free = cursors.filter((cursor) => cursor.fetchOffset < cursor.endOffset && !this.#busy.has(cursor))
    free.sort((a, b) => (this.#turns.get(a) ?? 0) - (this.#turns.get(b) ?? 0))
    for (const [node, group] of this.#byLeader(free)) {
      if (this.#busyNodes.has(node)) continue
      this.#busyNodes.add(node)
      for (const cursor of group) this.#busy.add(cursor)
      const request: Promise<void> = this.#fetch(group)
        .then(
          (deliveries) => void this.#arrived.push({ node, cursors: group, deliveries }),
          (error: unknown) => {
            this.#failure ??= { error }
          },
        )
        .finally(() => this.#requests.delete(request))
      this.#requests.add(request)
    }
  }

  #byLeader(cursors: readonly Cursor[]): Map<number, Cursor[]> {
    const groups = new Map<number, Cursor[]>()
    for (const cursor of cursors) {
      const node = this.#cluster.leaderOf(cursor)
      if (node !== undefined && !groups.get(node)?.push(cursor)) groups.set(node, [cursor])
    }
    return groups
  }

  /** No cursor moves unless all are answered, so a try can be repeated. By then they may have other leaders. */
  async #fetch(cursors: readonly Cursor[]): Promise<Fetched<Cursor>[]> {
    const cluster = this.#cluster
    const answers = await cluster.request(async () => {
      const nodes = new Set([...cluster.layout.values()].flatMap(({ leaders }) => leaders))
      const maxBytes = Math.max(MiB, Math.floor(BYTES_IN_FLIGHT / nodes.size))
      const requests = Array.from(this.#byLeader(cursors), ([node, group]) => {
        const from = group.map(({ topic, partition, fetchOffset }) => ({ topic, partition, offset: fetchOffset }))
        return cluster.brokers.fetch(node, from, maxBytes)
      })
      return (await Promise.all(requests)).flat()
    })
    const deliveries: Fetched<Cursor>[] = []
    for (const fetched of answers) {
      const cursor = cursors.find(({ topic, partition }) => partition === fetched.partition && topic === fetched.topic)!
      const loss = fetched.errorCode === OFFSET_OUT_OF_RANGE ? await this.#passOverLoss(cursor) : undefined
      deliveries.push({ cursor, from: cursor.fetchOffset, fetched, loss })
      if (loss !== undefined) cursor.fetchOffset = Infinity
      if (fetched.batches.length === 0) continue
      cursor.fetchOffset = Math.max(cursor.fetchOffset, offsetAfter(fetched.batches.at(-1)!))
      this.#turns.set(cursor, ++this.#turn)
    }
    return deliveries
  }

  /** The error, unless the user has chosen to skip what is lost. */
  async #passOverLoss(cursor: Cursor): Promise<MillraceError | undefined> {
    const { topic, partition, fetchOffset, path } = cursor
    await this.#cluster.describe()
    const first = (await this.#cluster.offsets('first')).get(topic)?.[partition]
    // Its topic has just been deleted, and perhaps created anew.
    if (first === undefined || this.#cluster.leaderOf(cursor) === undefined) return undefined
    if (fetchOffset >= first) {
      return new MillraceError('OFFSETS_LOST', path, {
        problem: `offset ${fetchOffset} is next, but the partition ends before it, so the broker has lost messages`,
        remedy: 'Copy the topic as it is now with another name for the job (--job-name)',
      })
    }
    const problem = `offsets ${fetchOffset} to ${first - 1} were deleted before they were copied`
    const remedy = 'Go on without them with onLostOffsets: "skip" (--kafka-on-lost-offsets skip)'
    if (!this.#onLoss.skips) return new MillraceError('OFFSETS_LOST', path, { problem, remedy })
    this.#onLoss.warn(`${path}: ${problem}, and are skipped.`)
    cursor.fetchOffset = first
    return undefined
  }
}
