import { isIP } from 'node:net'
import type * as Client from '@platformatic/kafka'
import { unlessAborted } from '../../base/concurrency.js'
import { MillraceError } from '../../base/errors.js'
import { MiB } from '../../base/units.js'
import { importPeer } from '../../base/usage.js'
import type { Brokers, GroupListener, GroupSession, KafkaClient, PartitionOffset } from './brokers.js'
import { explainClientError } from './client-errors.js'
import type { FetchedPartition } from './fetch-response.js'
import { OFFSET_OUT_OF_RANGE, parseFetchResponse } from './fetch-response.js'
import type { KafkaSettings } from './options.js'
import { parseBroker } from './options.js'
import type { KafkaSetup } from './setup.js'
import type { TopicLayout } from './topics.js'

const FETCH_API = 1
const FETCH_VERSION = 12
const LONG_POLL_MS = 500
const PARTITION_BYTES = 1 * MiB
const LEAVE_MS = 3000

export async function loadClient(): Promise<KafkaClient> {
  const client = await importPeer('@platformatic/kafka@1', () => import('@platformatic/kafka'))
  return { codecs: client, connect: (source) => new ClientBrokers(client, source) }
}

function connectionOptions({ brokers, tls, sasl }: KafkaSettings): Client.BaseOptions {
  const bootstrapBrokers = brokers.map(parseBroker)
  const tlsOptions = tls === true ? {} : tls
  // Hosted clusters route by the server name, which may not be an IP address.
  const tlsServerName = tlsOptions && (tlsOptions.servername ?? bootstrapBrokers.every(({ host }) => isIP(host) === 0))
  return {
    clientId: 'millrace',
    bootstrapBrokers,
    connectTimeout: 10_000,
    // The client would retry on a connection that has stalled, so the callers retry on a new one.
    retries: 0,
    ...(tlsOptions && { tls: tlsOptions, tlsServerName }),
    ...(sasl && { sasl }),
  }
}

/** Round-robin, as the client does it, but that would also give a member topics which it does not read. */
const assignToSubscribers: Client.GroupPartitionsAssigner = (_current, members, _topics, metadata) => {
  const all = Array.from(members, ([memberId, { topics = [] }]) => ({ memberId, topics, assignments: new Map() }))
  let turn = 0
  for (const topic of new Set(all.flatMap(({ topics }) => topics))) {
    const subscribers = all.filter(({ topics }) => topics.includes(topic))
    for (let partition = 0; partition < metadata.topics.get(topic)!.partitionsCount; partition++) {
      const { assignments } = subscribers[turn++ % subscribers.length]!
      assignments.set(topic, { topic, partitions: [...(assignments.get(topic)?.partitions ?? []), partition] })
    }
  }
  return all
}

/** A real cluster. Any failure leads to new connections. */
class ClientBrokers implements Brokers {
  readonly #client: typeof Client
  readonly #source: KafkaSettings
  readonly #url: string
  readonly #sessionTimeoutMs: number
  readonly #isolationLevel: number
  #knownBrokers = new Map<number, Client.Broker>()
  #consumer: Client.Consumer | undefined
  #isClosed = false

  constructor(client: typeof Client, { options: source, url, sessionTimeoutMs }: KafkaSetup) {
    this.#client = client
    this.#source = source
    this.#url = url
    this.#sessionTimeoutMs = sessionTimeoutMs
    this.#isolationLevel = source.isolation === 'read-uncommitted' ? 0 : 1
  }

  listTopics(): Promise<string[]> {
    return this.#call(() => {
      const admin = new this.#client.Admin(this.#connectionOptions)
      return admin.listTopics().finally(() => admin.close().catch(() => {}))
    })
  }

  describe(names: readonly string[]): Promise<Map<string, TopicLayout>> {
    return this.#call(async (consumer) => {
      const { topics, brokers } = await consumer.metadata({ topics: [...names], forceUpdate: true })
      this.#knownBrokers = new Map(Array.from(brokers, ([node, { host, port }]) => [node, { host, port }]))
      const layoutOf = (name: string): TopicLayout => {
        const { id, partitions } = topics.get(name)!
        return { id, leaders: partitions.map(({ leader }) => leader) }
      }
      return new Map(names.map((name) => [name, layoutOf(name)]))
    })
  }

  offsets(topics: readonly string[], which: 'first' | 'end'): Promise<Map<string, number[]>> {
    const request = {
      topics: [...topics],
      timestamp: which === 'first' ? -2n : -1n,
      isolationLevel: this.#isolationLevel,
    }
    return this.#call(async (consumer) => {
      const found = await consumer.listOffsets(request)
      return new Map(topics.map((topic) => [topic, found.get(topic)!.map(Number)]))
    })
  }

  /**
   * The answer is parsed here, because the client's own fetch lets through aborted transactions whose marker is in a
   * later answer, cannot read zstd on Node 20, and spends more on objects than all the rest takes.
   */
  fetch(node: number, from: readonly PartitionOffset[], maxBytes: number): Promise<FetchedPartition[]> {
    const { createAPI, fetchV12, ProtocolError } = this.#client
    const limits = { partitionMaxBytes: PARTITION_BYTES, currentLeaderEpoch: -1, lastFetchedEpoch: -1 }
    const topics = Array.from(new Set(from.map(({ topic }) => topic)), (topicId) => ({
      topicId,
      partitions: from
        .filter(({ topic }) => topic === topicId)
        .map(({ partition, offset }) => ({ partition, fetchOffset: BigInt(offset), ...limits })),
    }))
    const api = createAPI<Parameters<typeof fetchV12.createRequest>, FetchedPartition[]>(
      FETCH_API,
      FETCH_VERSION,
      fetchV12.createRequest,
      (_id, _key, _version, reader) => parseFetchResponse(reader.buffer.buffer),
    )
    const answer = this.#call(async (consumer) => {
      const broker = this.#knownBrokers.get(node)
      if (broker === undefined) throw new Error(`partition ${from[0]!.partition} of ${from[0]!.topic} has no leader`)
      const connection = await consumer.connections.get(broker)
      return api.async(connection, LONG_POLL_MS, 1, maxBytes, this.#isolationLevel, 0, -1, topics, [], '')
    })
    return answer.then((fetched) => {
      const refused = fetched.find(({ errorCode }) => errorCode !== 0 && errorCode !== OFFSET_OUT_OF_RANGE)
      if (refused) throw explainClientError(new ProtocolError(refused.errorCode), this.#url)
      return fetched
    })
  }

  joinGroup(groupId: string, topics: readonly string[], { onAssigned, onLost }: GroupListener): GroupSession {
    const sessionTimeout = this.#sessionTimeoutMs
    const consumer = new this.#client.Consumer({
      ...this.#connectionOptions,
      groupId,
      sessionTimeout,
      partitionAssigner: assignToSubscribers,
      rebalanceTimeout: sessionTimeout * 2,
      heartbeatInterval: Math.min(1000, Math.floor(sessionTimeout / 4)),
      // A request to join is answered only when the others have joined or timed out.
      requestTimeout: sessionTimeout * 2 + 15_000,
    })
    const confirm = (): void =>
      onAssigned(
        (consumer.assignments ?? []).flatMap(({ topic, partitions }) =>
          partitions.map((partition) => ({ topic, partition })),
        ),
      )
    consumer.on('consumer:group:join', confirm).on('consumer:heartbeat:end', confirm)
    // The client does not recover from a failed heartbeat by itself.
    consumer.on('consumer:heartbeat:error', onLost).on('error', onLost)
    for (const topic of topics) consumer.topics.track(topic)
    return {
      joined: consumer.joinGroup().then(
        () => {},
        (error: unknown) => Promise.reject(explainClientError(error, this.#url)),
      ),
      commit: (offsets) =>
        consumer.commit({
          offsets: offsets.map(({ topic, partition, offset }) => ({
            topic,
            partition,
            offset: BigInt(offset),
            leaderEpoch: -1,
          })),
        }),
      async leave() {
        await unlessAborted(consumer.leaveGroup() as unknown as Promise<void>, AbortSignal.timeout(LEAVE_MS)).catch(
          () => {},
        )
        await consumer.connections.close().catch(() => {})
      },
    }
  }

  async close(): Promise<void> {
    this.#isClosed = true
    await this.#consumer?.close().catch(() => {})
  }

  /** The brokers that the user named may be down while the rest of the cluster is up. */
  get #connectionOptions(): Client.BaseOptions {
    const given = connectionOptions(this.#source)
    return {
      ...given,
      bootstrapBrokers: [...(given.bootstrapBrokers as Client.Broker[]), ...this.#knownBrokers.values()],
    }
  }

  async #call<T>(request: (consumer: Client.Consumer) => Promise<T>): Promise<T> {
    if (this.#isClosed)
      throw new MillraceError('INTERRUPTED', this.#url, { problem: 'the job has ended', remedy: 'Start it again' })
    // It never joins the group that it must name.
    this.#consumer ??= new this.#client.Consumer({ ...this.#connectionOptions, groupId: 'none' })
    const consumer = this.#consumer
    try {
      return await request(consumer)
    } catch (error) {
      if (this.#consumer === consumer) this.#consumer = undefined
      consumer.close().catch(() => {})
      throw explainClientError(error, this.#url)
    }
  }
}
