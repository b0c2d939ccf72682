import { SerialQueue } from '../../base/concurrency.js'
import type { GroupSession, PartitionOffset } from './brokers.js'
import type { Cluster } from './cluster.js'
import type { TopicPartition } from './topics.js'
import { nameOfPartition } from './topics.js'

/** A place in the consumer group. It only shares out the work: what is published never depends on it. */
export class Membership {
  /** As last assigned, which may be out of date. */
  partitions: readonly TopicPartition[] = []
  /** Counts the coordinator's signs that the assignment still holds. */
  confirmations = 0
  readonly #cluster: Cluster
  readonly #group: string
  readonly #commits = new SerialQueue()
  readonly #committed = new Map<string, number>()
  #session: GroupSession | undefined
  /** The topics and their numbers of partitions when it last joined. */
  #joinedWith = ''
  #isJoining = false
  #hasLeft = false
  #failure: { readonly error: unknown } | undefined

  constructor(cluster: Cluster, group: string) {
    this.#cluster = cluster
    this.#group = group
  }

  /** Call often. The group shares out new partitions only when its members change, so this joins anew for them. */
  maintain(): void {
    if (this.#failure !== undefined) throw this.#failure.error
    if (this.#joinedWith !== this.#shape()) this.#join()
  }

  get isCommitting(): boolean {
    return !this.#commits.isIdle
  }

  /** For lag monitors. Resolves with whether the group has these offsets now. */
  commit(offsets: readonly PartitionOffset[]): Promise<boolean> {
    return this.#commits.run(async () => {
      const changed = offsets.filter(
        (each) => this.#cluster.layout.has(each.topic) && this.#committed.get(nameOfPartition(each)) !== each.offset,
      )
      if (changed.length === 0) return true
      try {
        await this.#session!.commit(changed)
      } catch {
        return false
      }
      for (const each of changed) this.#committed.set(nameOfPartition(each), each.offset)
      return true
    })
  }

  async leave(): Promise<void> {
    this.#hasLeft = true
    await this.#disconnect()
  }

  #shape(): string {
    return JSON.stringify(Array.from(this.#cluster.layout, ([topic, { leaders }]) => [topic, leaders.length]))
  }

  /** In the background, as a new member. */
  #join(): void {
    if (this.#isJoining || this.#hasLeft) return
    this.#isJoining = true
    this.#cluster
      .request(() => this.#tryJoin())
      .catch((error: unknown) => {
        this.#failure = { error }
      })
      .finally(() => {
        this.#isJoining = false
      })
  }

  async #tryJoin(): Promise<void> {
    await this.#disconnect()
    if (this.#hasLeft) return
    const { brokers, layout } = this.#cluster
    this.#joinedWith = this.#shape()
    if (layout.size === 0) return this.#confirm([])
    const session: GroupSession = brokers.joinGroup(this.#group, [...layout.keys()], {
      onAssigned: (partitions) => this.#session === session && this.#confirm(partitions),
      onLost: () => this.#session === session && this.#join(),
    })
    this.#session = session
    await session.joined
  }

  #confirm(partitions: readonly TopicPartition[]): void {
    this.partitions = partitions
    this.confirmations++
  }

  async #disconnect(): Promise<void> {
    const session = this.#session
    this.#session = undefined
    await session?.leave()
  }
}
