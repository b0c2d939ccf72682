import { isStorageError, StorageError } from '../../base/errors.js'
import { RetryPolicy } from '../../base/retry.js'
import type { Brokers } from './brokers.js'
import type { KafkaSetup } from './setup.js'
import type { TopicLayout, TopicPartition } from './topics.js'

const MAX_MISSES = 4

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

  /** Undefined for a partition that does not exist. */
  leaderOf({ topic, partition }: TopicPartition): number | undefined {
    return this.layout.get(topic)?.leaders[partition]
  }

  /** A wrong address should show quickly, so this has few tries. */
  connect(): Promise<void> {
    return this.#run(new RetryPolicy({ attempts: 4, ...this.#source.options.retry }), () => this.#refresh())
  }

  describe(): Promise<void> {
    return this.#run(this.#retry, () => this.#refresh())
  }

  offsets(which: 'first' | 'end'): Promise<Map<string, number[]>> {
    return this.request(async () =>
      this.layout.size === 0 ? new Map() : this.brokers.offsets([...this.layout.keys()], which),
    )
  }

  /** Each further try comes after a new look at the layout, since leaders move and topics are deleted. */
  request<Result>(action: () => Promise<Result>): Promise<Result> {
    return this.#run(this.#retry, async (attempt) => {
      if (attempt > 1) await this.#refresh()
      return action()
    })
  }

  async #refresh(): Promise<void> {
    const { names, hasPattern, includes } = this.#source.subscription
    const existing = hasPattern ? await this.brokers.listTopics() : names
    const topics = [...new Set([...names, ...existing.filter(includes).sort()])]
    this.layout = topics.length === 0 ? new Map() : await this.brokers.describe(topics)
  }

  #run<Result>(policy: RetryPolicy, action: (attempt: number) => Promise<Result>): Promise<Result> {
    let misses = 0
    return policy.run(this.#source.url, (_signal, attempt) =>
      action(attempt).catch((error: unknown) => {
        // A topic that matched a moment ago may have been deleted, and the next look at the layout leaves it out.
        const mayPass =
          isStorageError(error, 'NOT_FOUND') && this.#source.subscription.hasPattern && ++misses < MAX_MISSES
        throw mayPass
          ? new StorageError({
              code: 'UNAVAILABLE',
              path: this.#source.url,
              problem: error.problem,
              remedy: error.remedy,
            })
          : error
      }),
    )
  }
}
