import type { ConnectionOptions } from 'node:tls'
import { UsageError } from '../../base/errors.js'
import type { RetryOptions } from '../../base/retry.js'
import type { Duration } from '../../base/units.js'
import { checkChoice, optionNames } from '../../base/usage.js'
import type { Row } from '../../records/schema.js'
import type { SchemaDefinition } from '../../records/schema-text.js'
import type { StandardSchema } from '../../records/validator.js'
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
  /** One topic, or several with commas between them. In a name, `*` stands for any text. */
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
  /** Only the rows for which this condition holds, as in `"kind = 'click' and amount > 0"`. */
  readonly where?: string | undefined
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

export interface KafkaSourceInit<T = Row> extends Omit<KafkaSourceOptions, 'topic'> {
  /** As in `KafkaSourceOptions`, or a list, or an expression that must match the whole name. */
  readonly topic: string | readonly string[] | RegExp
  /** A zod, valibot or other Standard Schema that checks every record. Its output is passed on. */
  readonly validate?: StandardSchema<unknown, T> | undefined
}

export type KafkaSettings = KafkaSourceInit<unknown>

/** Names a topic in errors. */
export function topicUrl({ brokers }: KafkaSettings, topic: string): string {
  return `kafka://${brokers.join(',')}/${topic}`
}

export function valueFormatOf({ format, registry }: KafkaSettings): (typeof VALUE_FORMATS)[number] {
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

export const KAFKA_SOURCE_OPTIONS = optionNames<KafkaSettings>()(
  'brokers topic group tls sasl format registry valueColumn schema metadata columns where validate tombstones isolation start bounded onLostOffsets eventTime sessionTimeout retry',
)

export function checkOptions(source: KafkaSettings): void {
  const { brokers, metadata = [], columns, registry, tombstones } = source
  if (brokers.length === 0) refuse('no broker is named', 'Give host:port of at least one')
  for (const broker of brokers) parseBroker(broker)
  if (source.group === '') refuse('the group (--kafka-group) is empty', 'Name it, or leave it out')
  checkChoice('format (--from)', source.format, VALUE_FORMATS)
  checkChoice('tombstones (--kafka-tombstones)', tombstones, ['skip', 'keep', 'reject'])
  checkChoice('isolation (--kafka-isolation)', source.isolation, ['read-committed', 'read-uncommitted'])
  checkChoice('start (--kafka-start)', source.start, ['earliest', 'latest'])
  checkChoice('onLostOffsets (--kafka-on-lost-offsets)', source.onLostOffsets, ['fail', 'skip'])
  for (const name of metadata) checkChoice('metadata (--kafka-metadata)', name, METADATA_COLUMNS)
  if (new Set(columns).size < (columns?.length ?? 0)) refuse('a column is chosen twice', 'List each once (--columns)')
  if ((valueFormatOf(source) === 'avro') !== (registry !== undefined))
    refuse('Avro values and a schema registry (--schema-registry) go together', 'Give both or neither')
  if (registry !== undefined && source.valueColumn !== undefined)
    refuse('valueColumn (--value-column) does not apply to Avro', 'Leave it out')
  if (tombstones === 'keep' && !metadata.some((name) => name.startsWith('kafka_key')))
    refuse('a tombstone says nothing without its key', 'Add the metadata column kafka_key (--kafka-metadata)')
}
