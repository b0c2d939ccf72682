import type { Consumer } from '@platformatic/kafka'
import { SerialQueue, unlessAborted } from '../../base/concurrency.js'
import { parseDuration } from '../../base/units.js'
import { explainClientError } from './client.js'
import type { Cluster } from './cluster.js'
import type { KafkaSourceOptions } from './options.js'

const LEAVE_MS = 3000

export function sessionTimeoutOf({ sessionTimeout = '10 s' }: KafkaSourceOptions): number {
  return Math.ceil(parseDuration(sessionTimeout, 'sessionTimeout (--kafka-session-timeout)'))
}

/** A place in the consumer group. It only shares out the work: what is published never depends on it. */
export class Membership {
  /** As last assigned, which may be out of date. */
  partitions: readonly number[] = []
  /** Counts the coordinator's signs that the assignment still holds. */
  confirmations = 0
  readonly #cluster: Cluster
  readonly #source: KafkaSourceOptions
  readonly #group: string
  readonly #commits = new SerialQueue()
  readonly #committed = new Map<number, number>()
  #consumer: Consumer | undefined
  #isJoining = false
  #hasLeft = false
  #failure: { readonly error: unknown } | undefined

  constructor(cluster: Cluster, source: KafkaSourceOptions, group: string) {
    this.#cluster = cluster
    this.#source = source
    this.#group = group
  }

  /** Joins in the background, as a new member. The client does not recover from a failed heartbeat by itself. */
  join(): void {
    if (this.#isJoining || this.#hasLeft) return
    const { retry, url } = this.#cluster
    this.#isJoining = true
    retry
      .run(url, () => this.#tryJoin().catch((error: unknown) => Promise.reject(explainClientError(error, url))))
      .catch((error: unknown) => {
        this.#failure = { error }
      })
      .finally(() => {
        this.#isJoining = false
      })
  }

  check(): void {
    if (this.#failure !== undefined) throw this.#failure.error
  }

  get isCommitting(): boolean {
    return !this.#commits.isIdle
  }

  /** For lag monitors. Resolves with whether the group has these offsets now. */
  commit(offsets: ReadonlyMap<number, number>): Promise<boolean> {
    return this.#commits.run(async () => {
      const changed = [...offsets].filter(([partition, offset]) => this.#committed.get(partition) !== offset)
      const { topic } = this.#source
      if (changed.length === 0) return true
      try {
        await this.#consumer!.commit({
          offsets: changed.map(([partition, offset]) => ({
            topic,
            partition,
            offset: BigInt(offset),
            leaderEpoch: -1,
          })),
        })
      } catch {
        return false
      }
      for (const [partition, offset] of changed) this.#committed.set(partition, offset)
      return true
    })
  }

  async leave(): Promise<void> {
    this.#hasLeft = true
    await this.#disconnect()
  }

  async #tryJoin(): Promise<void> {
    await this.#disconnect()
    if (this.#hasLeft) return
    const sessionTimeout = sessionTimeoutOf(this.#source)
    const consumer = new this.#cluster.client.Consumer({
      ...this.#cluster.connectionOptions,
      groupId: this.#group,
      sessionTimeout,
      rebalanceTimeout: sessionTimeout * 2,
      heartbeatInterval: Math.min(1000, Math.floor(sessionTimeout / 4)),
      // A request to join is answered only when the others have joined or timed out.
      requestTimeout: sessionTimeout * 2 + 15_000,
    })
    this.#consumer = consumer
    const whileCurrent = (action: () => void) => (): void => {
      if (this.#consumer === consumer) action()
    }
    const confirm = whileCurrent(() => {
      this.partitions = consumer.assignments?.find(({ topic }) => topic === this.#source.topic)?.partitions ?? []
      this.confirmations++
    })
    const rejoin = whileCurrent(() => this.join())
    consumer.on('consumer:group:join', confirm).on('consumer:heartbeat:end', confirm)
    consumer.on('consumer:heartbeat:error', rejoin).on('error', rejoin)
    consumer.topics.track(this.#source.topic)
    await consumer.joinGroup()
  }

  /** If the group cannot be told, it notices after the session timeout. */
  async #disconnect(): Promise<void> {
    const consumer = this.#consumer
    this.#consumer = undefined
    if (consumer === undefined) return
    await unlessAborted(consumer.leaveGroup() as unknown as Promise<void>, AbortSignal.timeout(LEAVE_MS)).catch(
      () => {},
    )
    await consumer.connections.close().catch(() => {})
  }
}
