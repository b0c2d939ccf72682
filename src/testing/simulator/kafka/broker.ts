import { crc32c } from '../../../../filesystems/gcs/crc32c.js'
import type { Clock } from '../../../base/clock.js'
import { sleep } from '../../../base/clock.js'
import { StorageError } from '../../../base/errors.js'
import type { Brokers, KafkaClient, PartitionOffset } from '../../../sources/kafka/brokers.js'
import type { FetchedPartition } from '../../../sources/kafka/fetch-response.js'
import { OFFSET_OUT_OF_RANGE, offsetAfter } from '../../../sources/kafka/fetch-response.js'
import { KafkaSource } from '../../../sources/kafka/kafka-source.js'
import type { KafkaSourceInit } from '../../../sources/kafka/options.js'
import type { TopicPartition } from '../../../sources/kafka/topics.js'
import type { Interceptor } from '../../faults/plan.js'
import type { Process } from '../world.js'

const HEADER_BYTES = 61
const CHECKED_FROM = 21
const HEARTBEAT_MS = 40
const LONG_POLL_MS = 60

interface PartitionLog {
  /** Retention has deleted the messages before it. */
  firstOffset: number
  endOffset: number
  readonly batches: Buffer[]
}

type GroupMember = { readonly topics: readonly string[]; heardMs: number }

function zigzag(value: number): number[] {
  const bytes: number[] = []
  let rest = value < 0 ? -2 * value - 1 : 2 * value
  for (; rest >= 128; rest >>>= 7) bytes.push((rest & 127) | 128)
  return [...bytes, rest]
}

/** An uncompressed record batch of messages without keys, as a broker stores it. */
function encodeBatch(baseOffset: number, values: readonly string[], timestampMs: number): Buffer {
  const records = values.map((value, delta) => {
    const bytes = Buffer.from(value)
    const body = [0, 0, ...zigzag(delta), ...zigzag(-1), ...zigzag(bytes.length), ...bytes, 0]
    return Buffer.from([...zigzag(body.length), ...body])
  })
  const batch = Buffer.concat([Buffer.alloc(HEADER_BYTES), ...records])
  batch.writeBigInt64BE(BigInt(baseOffset), 0)
  batch.writeInt32BE(batch.length - 12, 8)
  batch.writeInt8(2, 16)
  batch.writeInt32BE(values.length - 1, 23)
  batch.writeBigInt64BE(BigInt(timestampMs), 27)
  batch.writeInt32BE(values.length, 57)
  batch.writeUInt32BE(crc32c(batch.subarray(CHECKED_FROM)) >>> 0, 17)
  return batch
}

/**
 * A Kafka cluster and one consumer group in memory. Each member learns of a rebalance only at its own next heartbeat, so
 * two of them can believe that a partition is theirs for longer than real Kafka allows.
 */
export class MemoryBroker {
  readonly #topics = new Map<string, { readonly id: string; readonly partitions: PartitionLog[] }>()
  readonly #members = new Set<GroupMember>()
  #topicCount = 0

  /** Creates the topic, or adds partitions to it. */
  growTopic(name: string, partitionCount: number): void {
    if (!this.#topics.has(name)) this.#topics.set(name, { id: `topic-${++this.#topicCount}`, partitions: [] })
    const { partitions } = this.#topics.get(name)!
    while (partitions.length < partitionCount) partitions.push({ firstOffset: 0, endOffset: 0, batches: [] })
  }

  deleteTopic(name: string): void {
    this.#topics.delete(name)
  }

  get partitions(): TopicPartition[] {
    return [...this.#topics].flatMap(([topic, { partitions }]) =>
      partitions.map((_, partition) => ({ topic, partition })),
    )
  }

  /** Appends one batch, and returns the offset of its first message. */
  produce(to: TopicPartition, values: readonly string[], timestampMs: number): number {
    const log = this.#logOf(to)
    log.batches.push(encodeBatch(log.endOffset, values, timestampMs))
    log.endOffset += values.length
    return log.endOffset - values.length
  }

  /** As retention does. */
  deleteBefore(offset: PartitionOffset): void {
    const log = this.#logOf(offset)
    log.firstOffset = Math.max(log.firstOffset, offset.offset)
  }

  /** A source whose requests go to this broker, each as an operation at which faults strike. */
  source<T>(
    options: Omit<KafkaSourceInit<T>, 'brokers'>,
    process: Pick<Process, 'clock' | 'random' | 'intercept' | 'step'>,
  ): KafkaSource<T> {
    const { clock, random, intercept, step } = process
    const client: KafkaClient = {
      codecs: { crc32c, compressionsAlgorithmsByBitmask: {} },
      connect: ({ sessionTimeoutMs }) => this.#connect(clock, intercept, sessionTimeoutMs),
    }
    const source = new KafkaSource({
      brokers: ['simulated:9092'],
      retry: { clock, random, firstDelay: 10 },
      ...options,
    })
    const createReader = source.createReader.bind(source)
    source.loadClient = async () => client
    // It loads modules, which takes a time that no seed controls.
    source.createReader = (readerOptions) => step(() => createReader(readerOptions))
    return source
  }

  #logOf({ topic, partition }: TopicPartition): PartitionLog {
    return this.#topicOf(topic).partitions[partition]!
  }

  #topicOf(name: string): { readonly id: string; readonly partitions: readonly PartitionLog[] } {
    const topic = this.#topics.get(name)
    if (topic !== undefined) return topic
    throw new StorageError({
      code: 'NOT_FOUND',
      path: name,
      problem: 'there is no such topic',
      remedy: 'Check its name',
    })
  }

  #connect(clock: Clock, intercept: Interceptor, sessionTimeoutMs: number): Brokers {
    const request = <Result>(what: string, answer: () => Result): Promise<Result> =>
      intercept('read', `kafka: ${what}`, async (fault) => {
        const code = fault === 'crash' ? 'IO_ERROR' : 'UNAVAILABLE'
        if (fault === undefined || fault === 'delay') return answer()
        throw new StorageError({ code, path: what, problem: `injected fault: ${fault}`, remedy: 'Try again' })
      })
    const ofTopics = <Value>(names: readonly string[], read: (name: string) => Value): Map<string, Value> =>
      new Map(names.map((name) => [name, read(name)]))
    return {
      listTopics: () => request('list topics', () => [...this.#topics.keys()]),
      describe: (names) =>
        request('describe', () =>
          ofTopics(names, (name) => {
            const { id, partitions } = this.#topicOf(name)
            return { id, leaders: partitions.map((_, partition) => partition % 2) }
          }),
        ),
      offsets: (names, which) =>
        request('offsets', () =>
          ofTopics(names, (name) => this.#topicOf(name).partitions.map((log) => log[`${which}Offset`])),
        ),
      fetch: async (_node, from) => {
        const answer = await request('fetch', () => from.map((each) => this.#fetch(each)))
        if (answer.every(({ batches }) => batches.length === 0)) await sleep(clock, LONG_POLL_MS)
        return answer
      },
      joinGroup: (_group, topics, { onAssigned, onLost }) => {
        const member = { topics, heardMs: 0 }
        const left = new AbortController()
        const heartbeat = async (isFirst: boolean): Promise<void> =>
          onAssigned(await request('heartbeat', () => this.#assign(member, isFirst, clock.now(), sessionTimeoutMs)))
        const keepAlive = async (): Promise<void> => {
          for (
            await sleep(clock, HEARTBEAT_MS, left.signal);
            !left.signal.aborted;
            await sleep(clock, HEARTBEAT_MS, left.signal)
          )
            await heartbeat(false)
        }
        const joined = heartbeat(true)
        joined.then(keepAlive).catch(onLost)
        return {
          joined,
          commit: () => request('commit offsets', () => {}),
          leave: async () => {
            left.abort()
            await request('leave', () => this.#members.delete(member)).catch(() => {})
          },
        }
      },
      close: async () => {},
    }
  }

  #fetch({ topic, partition, offset }: PartitionOffset): FetchedPartition {
    const { firstOffset, endOffset, batches } = this.#logOf({ topic, partition })
    const isInRange = offset >= firstOffset && offset <= endOffset
    const found = isInRange ? batches.filter((batch) => offsetAfter(batch) > offset).slice(0, 2) : []
    const errorCode = isInRange ? 0 : OFFSET_OUT_OF_RANGE
    return {
      topic,
      partition,
      errorCode,
      highWatermark: endOffset,
      lastStableOffset: endOffset,
      aborted: [],
      batches: found,
    }
  }

  #assign(member: GroupMember, isJoining: boolean, nowMs: number, sessionTimeoutMs: number): TopicPartition[] {
    for (const other of this.#members) if (nowMs - other.heardMs > sessionTimeoutMs) this.#members.delete(other)
    if (isJoining) this.#members.add(member)
    if (!this.#members.has(member)) throw new Error('the session has expired')
    member.heardMs = nowMs
    const members = [...this.#members]
    return this.partitions.filter(({ topic }, index) => {
      const subscribers = members.filter(({ topics }) => topics.includes(topic))
      return subscribers[index % subscribers.length] === member
    })
  }
}
