import { isUtf8 } from 'node:buffer'
import { appendValue } from '../../records/append-value.js'
import type { Column } from '../../records/column.js'
import { ColumnBuilder } from '../../records/column-builder.js'
import type { DataType, Field } from '../../records/schema.js'
import { headersOf, type Message } from './messages.js'
import type { KafkaMetadataColumn } from './options.js'
import type { TopicPartition } from './topics.js'
import type { Fault } from './values.js'

export interface BlockOrigin extends TopicPartition {
  readonly bytes: Buffer
}

type Append = (builder: ColumnBuilder, message: Message, origin: BlockOrigin) => void

const appendKey: Append = (builder, { keyAt, keyLength }, { bytes }) =>
  keyLength < 0 ? builder.appendNull() : builder.appendBytes(bytes, keyAt, keyAt + keyLength)

// A list, because a header's name can come more than once.
const HEADERS: DataType = {
  kind: 'list',
  element: {
    kind: 'struct',
    fields: [
      { name: 'key', type: { kind: 'string' }, nullable: true },
      { name: 'value', type: { kind: 'binary' }, nullable: true },
    ],
  },
}

const appendHeaders: Append = (builder, message, { bytes }) => {
  const headers = headersOf(bytes, message).map(([key, value]) => ({ key: key.toString(), value }))
  appendValue(builder, headers, 'kafka_headers')
}

const COLUMNS: Readonly<Record<KafkaMetadataColumn, readonly [DataType, Append]>> = {
  kafka_key: [{ kind: 'string' }, appendKey],
  kafka_key_bytes: [{ kind: 'binary' }, appendKey],
  kafka_headers: [HEADERS, appendHeaders],
  kafka_topic: [{ kind: 'string' }, (builder, _message, { topic }) => builder.appendText(topic)],
  kafka_partition: [{ kind: 'int32' }, (builder, _message, { partition }) => builder.appendFixed(partition)],
  kafka_offset: [{ kind: 'int64' }, (builder, { offset }) => builder.appendFixed(BigInt(offset))],
  kafka_timestamp: [
    { kind: 'timestamp', unit: 'ms', utc: true },
    (builder, { timestampMs }) => (timestampMs < 0 ? builder.appendNull() : builder.appendFixed(BigInt(timestampMs))),
  ],
  kafka_tombstone: [{ kind: 'boolean' }, (builder, { valueLength }) => builder.appendFixed(valueLength < 0 ? 1 : 0)],
}

export function metadataField(name: KafkaMetadataColumn): Field {
  return { name, type: COLUMNS[name][0], nullable: true }
}

export function metadataColumn(name: KafkaMetadataColumn, messages: readonly Message[], origin: BlockOrigin): Column {
  const [type, append] = COLUMNS[name]
  const builder = new ColumnBuilder(type, messages.length)
  for (const message of messages) append(builder, message, origin)
  return builder.view()
}

/** Why these columns cannot hold a message's metadata exactly. */
export function metadataFault(
  names: readonly KafkaMetadataColumn[],
  message: Message,
  bytes: Buffer,
): Fault | undefined {
  const { keyAt, keyLength, timestampMs } = message
  if (names.includes('kafka_key') && keyLength > 0 && !isUtf8(bytes.subarray(keyAt, keyAt + keyLength)))
    return { column: 'kafka_key', problem: 'the key is not UTF-8 text', remedy: 'Ask for kafka_key_bytes instead' }
  if (names.includes('kafka_headers') && headersOf(bytes, message).some(([key]) => !isUtf8(key)))
    return { column: 'kafka_headers', problem: "a header's name is not UTF-8 text", remedy: 'Leave out this column' }
  if (names.includes('kafka_timestamp') && timestampMs > Number.MAX_SAFE_INTEGER)
    return {
      column: 'kafka_timestamp',
      problem: 'the timestamp is not in milliseconds',
      remedy: 'Leave out this column',
    }
  return undefined
}
