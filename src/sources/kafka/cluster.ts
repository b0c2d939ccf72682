import { isStorageError, StorageError } from '../../base/errors.js'
import { RetryPolicy } from '../../base/retry.js'
import type { Brokers } from './brokers.js'
import type { KafkaSetup } from './setup.js'
import type { TopicLayout, TopicPartition } from './topics.js'

/** A source's topics as the brokers have them, and requests about them that are tried again. */
export class Cluster {
  readonly brokers: Brokers
  /** By topic. Empty until the first `describe`. */
  layout: ReadonlyMap<string, TopicLayout> = new Map()
  readonly #source: KafkaSetup
  readonly #retry: RetryPolicy

  constructor(brokers: Brokers, source: KafkaSetup) {
    this.brokers = brokers
    this.#source = source
    this.#retry = new RetryPolicy({ attempts: 100, maxDelay: '2 s', ...source.options.retry })
  }

  /** Undefined if the partition does not exist, or only in another topic of the same name. */
  leaderOf({ topic, topicId, partition }: TopicPartition & { readonly topicId: string }): number | undefined {
    const layout = this.layout.get(topic)
    return layout?.id === topicId ? layout.leaders[partition] : undefined
  }

  /** A wrong address should show quickly, so this has few tries. */
  connect(): Promise<void> {
    return new RetryPolicy({ attempts: 4, ...this.#source.options.retry }).run(this.#source.url, () => this.#refresh())
  }

  describe(): Promise<void> {
    return this.#retry.run(this.#source.url, () => this.#refresh())
  }

  offsets(which: 'first' | 'end'): Promise<Map<string, number[]>> {
    return this.request(async () =>
      this.layout.size === 0 ? new Map() : this.brokers.offsets([...this.layout.keys()], which),
    )
  }

  /** Each further try comes after a new look at the layout, since leaders move and topics are deleted. */
  request<Result>(action: () => Promise<Result>): Promise<Result> {
    return this.#retry.run(this.#source.url, async (_signal, attempt) => {
      if (attempt > 1) await this.#refresh()
      return action().catch(this.#retryIfMissing)
    })
  }

  async #refresh(): Promise<void> {
    const { names, hasPattern, includes } = this.#source.subscription
    const existing = hasPattern ? await this.brokers.listTopics() : names
    const topics = [...new Set([...names, ...existing.filter(includes).sort()])]
    const describing = topics.length === 0 ? Promise.resolve(new Map()) : this.brokers.describe(topics)
    const mayBeDeleted = hasPattern && names.every((name) => existing.includes(name))
    this.layout = await (mayBeDeleted ? describing.catch(this.#retryIfMissing) : describing)
  }

  /** A topic may have been deleted a moment ago. The next look at the layout leaves it out, or fails if it was named. */
  readonly #retryIfMissing = (error: unknown): never => {
    if (!isStorageError(error, 'NOT_FOUND')) throw error
    throw new StorageError({
      code: 'UNAVAILABLE',
      path: this.#source.url,
      problem: error.problem,
      remedy: error.remedy,
    })
  }
}
