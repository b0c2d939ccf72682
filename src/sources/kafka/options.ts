import type { ConnectionOptions } from 'node:tls'
import { UsageError } from '../../base/errors.js'
import type { RetryOptions } from '../../base/retry.js'
import type { Duration, Size } from '../../base/units.js'
import { checkChoice, optionNames, warnOfUnknownOptions } from '../../base/usage.js'
import type { FileSink } from '../../destinations/file-sink.js'
import type { JobDefinition, RunOptions } from '../../engine/options.js'
import type { Row } from '../../records/schema.js'
import type { SchemaDefinition } from '../../records/schema-text.js'
import { checkBadRecordPolicy } from '../../stages/bad-records.js'
import type { EventTimeOptions } from '../files/options.js'

export const VALUE_FORMATS = ['json', 'text', 'raw', 'avro'] as const

export const METADATA_COLUMNS = [
  'kafka_key',
  'kafka_key_bytes',
  'kafka_headers',
  'kafka_topic',
  'kafka_partition',
  'kafka_offset',
  'kafka_timestamp',
  'kafka_tombstone',
] as const

export type KafkaMetadataColumn = (typeof METADATA_COLUMNS)[number]

export type KafkaSasl =
  | {
      readonly mechanism: 'PLAIN' | 'SCRAM-SHA-256' | 'SCRAM-SHA-512'
      readonly username: string
      readonly password: string
    }
  /** A function is asked again for each connection. */
  | { readonly mechanism: 'OAUTHBEARER'; readonly token: string | (() => string | Promise<string>) }

export interface SchemaRegistryOptions {
  readonly url: string
  readonly username?: string | undefined
  readonly password?: string | undefined
}

export interface KafkaSourceOptions {
  /** `host:port` of one broker or more. */
  readonly brokers: readonly string[]
  readonly topic: string
  /** Default: a name made from the topic, the destination and the job's name. */
  readonly group?: string | undefined
  readonly tls?: boolean | ConnectionOptions | undefined
  readonly sasl?: KafkaSasl | undefined
  /** Of the values. `avro` is Confluent's framing. Default: `'avro'` with a `registry`, and otherwise `'json'`. */
  readonly format?: (typeof VALUE_FORMATS)[number] | undefined
  readonly registry?: SchemaRegistryOptions | undefined
  /** The column of a text or raw value (default: `'value'`). With JSON, the whole value goes into it. */
  readonly valueColumn?: string | undefined
  /** Types for all the value's columns or a few. */
  readonly schema?: SchemaDefinition | undefined
  readonly metadata?: readonly KafkaMetadataColumn[] | undefined
  /** Only these columns, of the value or the metadata. */
  readonly columns?: readonly string[] | undefined
  /** Messages without a value. `keep` writes nulls and the metadata. Default: `'skip'`, with a warning. */
  readonly tombstones?: 'skip' | 'keep' | 'reject' | undefined
  /** Default: `'read-committed'`. */
  readonly isolation?: 'read-committed' | 'read-uncommitted' | undefined
  /** Where a job without state begins. Default: `'earliest'`. */
  readonly start?: 'earliest' | 'latest' | undefined
  /** Stop at the offsets where the partitions end when this process starts. */
  readonly bounded?: boolean | undefined
  /** When retention has deleted messages that were not copied. Default: `'fail'`. */
  readonly onLostOffsets?: 'fail' | 'skip' | undefined
  /** What moves the watermark. Without a `field`, the messages' timestamps do. */
  readonly eventTime?: Partial<EventTimeOptions> | undefined
  /** How long the group waits for a member that has gone silent. Default: `'10 s'`. */
  readonly sessionTimeout?: Duration | undefined
  /** For brokers that cannot be reached. Default: about two and a half minutes of tries, and a few at the start. */
  readonly retry?: RetryOptions | undefined
}

export interface KafkaJobOptions
  extends Pick<JobDefinition, 'onBadRecord' | 'checkpointEvery' | 'state' | 'name' | 'acceptDuplicates'>,
    Pick<RunOptions, 'signal' | 'onEvent' | 'logger'> {
  readonly source: KafkaSourceOptions
  /** One with `byTime` or `byFields` is inferred to take any record. */
  readonly sink: FileSink<Row> | FileSink<unknown>
  /** What the writers of this process may buffer together. Default: the sink's `memory`. */
  readonly bufferMemory?: Size | undefined
}

/** Names the topic in errors. */
export function topicUrl({ brokers, topic }: KafkaSourceOptions): string {
  return `kafka://${brokers.join(',')}/${topic}`
}

export function valueFormatOf({ format, registry }: KafkaSourceOptions): (typeof VALUE_FORMATS)[number] {
  return format ?? (registry === undefined ? 'json' : 'avro')
}

function refuse(problem: string, remedy: string): never {
  throw new UsageError({ problem, remedy })
}

export function parseBroker(address: string): { readonly host: string; readonly port: number } {
  const [, name, ipv6, port = '9092'] = /^(?:([\w.-]+)|\[([\da-f:.]+)\])(?::(\d{1,5}))?$/i.exec(address) ?? []
  // Not shown, since it may be part of a password.
  if ((name ?? ipv6) === undefined || Number(port) < 1 || Number(port) > 65_535)
    refuse("a broker's address is not host:port", 'Correct it, and pass any credentials through the environment')
  return { host: (name ?? ipv6)!, port: Number(port) }
}

const JOB_OPTIONS = optionNames<KafkaJobOptions>()(
  'source sink bufferMemory onBadRecord checkpointEvery state name acceptDuplicates signal onEvent logger',
)
const SOURCE_OPTIONS = optionNames<KafkaSourceOptions>()(
  'brokers topic group tls sasl format registry valueColumn schema metadata columns tombstones isolation start bounded onLostOffsets eventTime sessionTimeout retry',
)

export function warnOfUnknownKafkaOptions(options: KafkaJobOptions, warn: (message: string) => void): void {
  warnOfUnknownOptions('a Kafka job', options, JOB_OPTIONS, warn)
  warnOfUnknownOptions('a Kafka source', options.source, SOURCE_OPTIONS, warn)
}

export function checkOptions({ source, sink, onBadRecord }: KafkaJobOptions): void {
  const { brokers, topic, metadata = [], columns, registry, tombstones } = source
  if (brokers.length === 0) refuse('no broker is named', 'Give host:port of at least one')
  for (const broker of brokers) parseBroker(broker)
  if (!/^[\w.-]{1,249}$/.test(topic))
    refuse("the topic's name is not valid", 'Name one topic, in letters, digits and ._-')
  if (source.group === '') refuse('the group (--kafka-group) is empty', 'Name it, or leave it out')
  checkChoice('format (--from)', source.format, VALUE_FORMATS)
  checkChoice('tombstones (--kafka-tombstones)', tombstones, ['skip', 'keep', 'reject'])
  checkChoice('isolation (--kafka-isolation)', source.isolation, ['read-committed', 'read-uncommitted'])
  checkChoice('start (--kafka-start)', source.start, ['earliest', 'latest'])
  checkChoice('onLostOffsets (--kafka-on-lost-offsets)', source.onLostOffsets, ['fail', 'skip'])
  checkBadRecordPolicy(onBadRecord)
  for (const name of metadata) checkChoice('metadata (--kafka-metadata)', name, METADATA_COLUMNS)
  if (new Set(columns).size < (columns?.length ?? 0)) refuse('a column is chosen twice', 'List each once (--columns)')
  if ((valueFormatOf(source) === 'avro') !== (registry !== undefined))
    refuse('Avro values and a schema registry (--schema-registry) go together', 'Give both or neither')
  if (registry !== undefined && source.valueColumn !== undefined)
    refuse('valueColumn (--value-column) does not apply to Avro', 'Leave it out')
  if (tombstones === 'keep' && !metadata.some((name) => name.startsWith('kafka_key')))
    refuse('a tombstone says nothing without its key', 'Add the metadata column kafka_key (--kafka-metadata)')
  if (sink.options.mode === 'overwrite')
    refuse('a topic cannot overwrite a table', 'Leave out --overwrite, and copy into a new destination')
}
