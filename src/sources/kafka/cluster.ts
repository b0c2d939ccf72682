import type { BaseOptions, Broker, Consumer, Reader } from '@platformatic/kafka'
import { MillraceError } from '../../base/errors.js'
import { RetryPolicy } from '../../base/retry.js'
import { MiB } from '../../base/units.js'
import { type ClientModule, connectionOptions, explainClientError } from './client.js'
import { type FetchedPartition, parseFetchResponse } from './fetch-response.js'
import { type KafkaSourceOptions, topicUrl } from './options.js'

const FETCH_API = 1
const FETCH_VERSION = 12
const LONG_POLL_MS = 500
const PARTITION_BYTES = 1 * MiB

export interface TopicLayout {
  /** Tells the topic from an earlier one of the same name. */
  readonly id: string
  /** The broker of each partition. */
  readonly leaders: readonly number[]
}

/** What a member asks of the brokers, apart from the group. Any failure leads to new connections. */
export class Cluster {
  readonly url: string
  readonly retry: RetryPolicy
  readonly client: ClientModule
  /** Empty until the first `describe`. */
  layout: TopicLayout = { id: '', leaders: [] }
  readonly #source: KafkaSourceOptions
  readonly #isolationLevel: number
  #knownBrokers: Broker[] = []
  #consumer: Consumer | undefined
  #isClosed = false

  constructor(client: ClientModule, source: KafkaSourceOptions) {
    this.url = topicUrl(source)
    this.retry = new RetryPolicy({ attempts: 100, maxDelay: '2 s', ...source.retry })
    this.client = client
    this.#source = source
    this.#isolationLevel = source.isolation === 'read-uncommitted' ? 0 : 1
  }

  /** The brokers that the user named may be down while the rest of the cluster is up. */
  get connectionOptions(): BaseOptions {
    const given = connectionOptions(this.#source)
    return { ...given, bootstrapBrokers: [...(given.bootstrapBrokers as Broker[]), ...this.#knownBrokers] }
  }

  /** A wrong address should show quickly, so the first call has few tries. */
  describe(): Promise<TopicLayout> {
    const { topic, retry } = this.#source
    const policy = this.layout.leaders.length === 0 ? new RetryPolicy({ attempts: 4, ...retry }) : this.retry
    return policy.run(this.url, () =>
      this.#call(async (consumer) => {
        const { topics, brokers } = await consumer.metadata({ topics: [topic], forceUpdate: true })
        const { id, partitions } = topics.get(topic)!
        this.#knownBrokers = Array.from(brokers.values(), ({ host, port }) => ({ host, port }))
        this.layout = { id, leaders: partitions.map(({ leader }) => leader) }
        return this.layout
      }),
    )
  }

  /** For each partition. With read-committed, the end is where the first open transaction begins. */
  offsets(which: 'first' | 'end'): Promise<number[]> {
    const { topic } = this.#source
    const request = { topics: [topic], timestamp: which === 'first' ? -2n : -1n, isolationLevel: this.#isolationLevel }
    return this.retry.run(this.url, () =>
      this.#call(async (consumer) => (await consumer.listOffsets(request)).get(topic)!.map(Number)),
    )
  }

  /**
   * One try. The answer is parsed here, because the client's own fetch lets through aborted transactions whose marker
   * is in a later answer, cannot read zstd on Node 20, and spends more on objects than all the rest takes.
   */
  fetch(node: number, offsets: ReadonlyMap<number, number>, maxBytes: number): Promise<FetchedPartition[]> {
    const { createAPI, fetchV12 } = this.client
    const { topic } = this.#source
    const partitions = Array.from(offsets, ([partition, offset]) => ({
      partition,
      fetchOffset: BigInt(offset),
      partitionMaxBytes: PARTITION_BYTES,
      currentLeaderEpoch: -1,
      lastFetchedEpoch: -1,
    }))
    const parse = (_id: number, _key: number, _version: number, reader: Reader): FetchedPartition[] =>
      parseFetchResponse(reader.buffer.buffer)
    const api = createAPI<Parameters<typeof fetchV12.createRequest>, FetchedPartition[]>(
      FETCH_API,
      FETCH_VERSION,
      fetchV12.createRequest,
      parse,
    )
    return this.#call(async (consumer) => {
      const broker = (await consumer.metadata({ topics: [topic] })).brokers.get(node)
      if (broker === undefined) throw new Error(`partition ${partitions[0]!.partition} has no leader`)
      const connection = await consumer.connections.get(broker)
      const topics = [{ topicId: topic, partitions }]
      return api.async(connection, LONG_POLL_MS, 1, maxBytes, this.#isolationLevel, 0, -1, topics, [], '')
    })
  }

  async close(): Promise<void> {
    this.#isClosed = true
    await this.#consumer?.close().catch(() => {})
  }

  async #call<T>(request: (consumer: Consumer) => Promise<T>): Promise<T> {
    if (this.#isClosed)
      throw new MillraceError('INTERRUPTED', this.url, { problem: 'the job has ended', remedy: 'Start it again' })
    // It never joins the group that it must name.
    this.#consumer ??= new this.client.Consumer({ ...this.connectionOptions, groupId: 'none' })
    const consumer = this.#consumer
    try {
      return await request(consumer)
    } catch (error) {
      if (this.#consumer === consumer) this.#consumer = undefined
      consumer.close().catch(() => {})
      throw explainClientError(error, this.url)
    }
  }
}
