import type { FetchedPartition } from './fetch-response.js'
import type { KafkaSetup } from './setup.js'
import type { TopicLayout, TopicPartition } from './topics.js'

export type PartitionOffset = TopicPartition & { readonly offset: number }

/** One stay in a consumer group. */
export interface GroupSession {
  /** Resolves once the group has given it its first partitions. */
  readonly joined: Promise<void>
  commit(offsets: readonly PartitionOffset[]): Promise<void>
  /** Never fails. If the group cannot be told, it notices after the session timeout. */
  leave(): Promise<void>
}

export interface GroupListener {
  /** At each sign from the group's coordinator that these are the member's partitions. */
  onAssigned(partitions: readonly TopicPartition[]): void
  /** The session is of no more use. */
  onLost(): void
}

/** The requests that a job makes of a Kafka cluster. Each is one try, and fails with a `StorageError`. */
export interface Brokers {
  listTopics(): Promise<string[]>
  /** Fails with `NOT_FOUND` if one of the topics does not exist. */
  describe(topics: readonly string[]): Promise<Map<string, TopicLayout>>
  /** For each partition of each topic. With read-committed, the end is where the first open transaction begins. */
  offsets(topics: readonly string[], which: 'first' | 'end'): Promise<Map<string, number[]>>
  fetch(node: number, from: readonly PartitionOffset[], maxBytes: number): Promise<FetchedPartition[]>
  joinGroup(group: string, topics: readonly string[], listener: GroupListener): GroupSession
  close(): Promise<void>
}

/** What reading a record batch takes. */
export interface BatchCodecs {
  crc32c(bytes: Buffer): number
  readonly compressionsAlgorithmsByBitmask: Readonly<Record<number, { decompressSync(bytes: Buffer): Buffer }>>
}

/** The client library, or the simulator's broker in its place. */
export interface KafkaClient {
  readonly codecs: BatchCodecs
  connect(source: KafkaSetup): Brokers
}
