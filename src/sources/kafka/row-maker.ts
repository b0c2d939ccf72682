import { BatchBuilder, ColumnBatch, takeRows } from '../../records/batch.js'
import { isNull } from '../../records/column.js'
import { eventTimesOf, type TimeField } from '../../records/event-time.js'
import { isolateBadRows } from '../../records/isolate.js'
import type { Field, Schema } from '../../records/schema.js'
import { EMPTY_SCHEMA, findField } from '../../records/schema.js'
import { jsonValues } from './json-values.js'
import type { Message } from './messages.js'
import { metadataColumn, metadataFault, metadataField, type Origin } from './metadata-columns.js'
import { type KafkaMetadataColumn, type KafkaSourceOptions, valueFormatOf } from './options.js'
import { SchemaRegistry } from './schema-registry.js'
import { type Decoded, type Reject, type ValueDecoder, type ValueTypes, wholeValues } from './values.js'

const NO_ROWS: Decoded = { batch: new ColumnBatch(EMPTY_SCHEMA, [], 0), messages: [] }
const TOMBSTONE = { problem: 'the message is a tombstone', remedy: 'Skip or keep tombstones (--kafka-tombstones)' }

export interface Rows extends Decoded {
  /** Of the whole job, so that all partitions write the same columns. */
  readonly schema: Schema
  readonly maxEventTime: number
}

async function createDecoder(source: KafkaSourceOptions, types: ValueTypes): Promise<ValueDecoder> {
  const { valueColumn, registry, eventTime } = source
  const columns = source.columns && [...source.columns, ...(eventTime?.field === undefined ? [] : [eventTime.field])]
  const format = valueFormatOf(source)
  if (format === 'json') return jsonValues(types, { valueColumn, columns })
  if (format === 'avro')
    return (await import('./avro-values.js')).avroValues(types, new SchemaRegistry(registry!), columns)
  return wholeValues(types, format === 'text' ? 'string' : 'binary', valueColumn)
}

const nullable = (field: Field): Field => (field.nullable ? field : { ...field, nullable: true })

/** Puts a row of nulls in the place of each tombstone. */
function withTombstones({ batch, messages }: Decoded, tombstones: readonly Message[]): Decoded {
  if (tombstones.length === 0) return { batch, messages }
  const builder = new BatchBuilder({ fields: batch.schema.fields.map(nullable) })
  builder.appendBatch(batch)
  builder.appendRow({})
  const all = [...messages, ...tombstones].sort((a, b) => a.offset - b.offset)
  let next = 0
  const rows = Int32Array.from(all, ({ valueLength }) => (valueLength < 0 ? batch.length : next++))
  return { batch: takeRows(builder.view(), rows) as ColumnBatch, messages: all }
}

/** A record without a valid time does not move the watermark. Whether it is bad is for the sink to say. */
function maxTimeIn(batch: ColumnBatch, time: TimeField): number {
  let latest = -Infinity
  const scan = (start: number, end: number): void => {
    for (const ms of eventTimesOf(batch.slice(start, end).columns[0]!, time, false)) if (ms > latest) latest = ms
  }
  if (batch.columns.length > 0) isolateBadRows(0, batch.length, scan, () => {})
  return latest
}

/** Turns messages into rows: the columns of their values, then those of their metadata. */
export class RowMaker {
  readonly #source: KafkaSourceOptions
  readonly #metadata: readonly KafkaMetadataColumn[]
  readonly #types: ValueTypes
  readonly #decode: ValueDecoder
  readonly #warn: (message: string) => void
  #output: { readonly from: Schema | undefined; readonly schema: Schema } | undefined

  private constructor(
    source: KafkaSourceOptions,
    types: ValueTypes,
    decode: ValueDecoder,
    warn: (text: string) => void,
  ) {
    this.#source = source
    this.#metadata = [...new Set(source.metadata)]
    this.#types = types
    this.#decode = decode
    this.#warn = warn
  }

  static async create(source: KafkaSourceOptions, types: ValueTypes, warn: (text: string) => void): Promise<RowMaker> {
    return new RowMaker(source, types, await createDecoder(source, types), warn)
  }

  async *rowsOf(all: readonly Message[], origin: Origin, reject: Reject): AsyncIterable<Rows> {
    const { tombstones: policy } = this.#source
    const values: Message[] = []
    let tombstones: Message[] = []
    for (const message of all) {
      const isTombstone = message.valueLength < 0
      if (isTombstone && policy === undefined)
        this.#warn('Tombstones (messages without a value) are skipped. Choose with --kafka-tombstones.')
      if (isTombstone && (policy ?? 'skip') === 'skip') continue
      const fault =
        isTombstone && policy === 'reject' ? TOMBSTONE : metadataFault(this.#metadata, message, origin.bytes)
      if (fault !== undefined) reject(message, fault)
      else (isTombstone ? tombstones : values).push(message)
    }
    for await (const decoded of values.length === 0 ? [] : this.#decode(origin.bytes, values, reject)) {
      if (decoded.batch.length === 0) continue
      const { offset } = decoded.messages.at(-1)!
      const earlier = tombstones.filter((tombstone) => tombstone.offset < offset)
      tombstones = tombstones.slice(earlier.length)
      yield this.#complete(withTombstones(this.#withoutClashes(decoded, reject), earlier), origin)
    }
    if (tombstones.length > 0) yield this.#complete(withTombstones(NO_ROWS, tombstones), origin)
  }

  /** A value's own column of a metadata column's name would be lost. */
  #withoutClashes(decoded: Decoded, reject: Reject): Decoded {
    const { batch, messages } = decoded
    const clashes = this.#metadata.filter((name) => batch.column(name) !== undefined)
    if (clashes.length === 0) return decoded
    const kept = [...messages.keys()].filter((row) => {
      const column = clashes.find(
        (name) => batch.column(name)!.type.kind !== 'null' && !isNull(batch.column(name)!, row),
      )
      const problem = 'the value has a column of this name already'
      if (column !== undefined) reject(messages[row]!, { column, problem, remedy: 'Leave out this metadata column' })
      return column === undefined
    })
    const rest = batch.select(this.#valueFields(batch.schema).map(({ name }) => name))
    return { batch: takeRows(rest, Int32Array.from(kept)) as ColumnBatch, messages: kept.map((row) => messages[row]!) }
  }

  #valueFields(schema: Schema | undefined): Field[] {
    return (schema?.fields ?? []).filter(({ name }) => !(this.#metadata as readonly string[]).includes(name))
  }

  #complete({ batch, messages }: Decoded, origin: Origin): Rows {
    const { columns, eventTime: { field, unit } = {} } = this.#source
    const whole = new ColumnBatch(
      { fields: [...batch.schema.fields, ...this.#metadata.map(metadataField)] },
      [...batch.columns, ...this.#metadata.map((name) => metadataColumn(name, messages, origin))],
      batch.length,
    )
    const maxEventTime =
      field === undefined
        ? messages.reduce((latest, { timestampMs }) => Math.max(latest, timestampMs), -Infinity)
        : maxTimeIn(whole.select([field]), { field, unit })
    return { batch: columns ? whole.select(columns) : whole, messages, schema: this.#schema(), maxEventTime }
  }

  #schema(): Schema {
    const from = this.#types.schema
    if (this.#output !== undefined && this.#output.from === from) return this.#output.schema
    const { columns, tombstones, eventTime } = this.#source
    const ofValues = this.#valueFields(from)
    const all = {
      fields: [...(tombstones === 'keep' ? ofValues.map(nullable) : ofValues), ...this.#metadata.map(metadataField)],
    }
    for (const name of [...(columns ?? []), ...(eventTime?.field === undefined ? [] : [eventTime.field])])
      if (findField(all, name) === undefined) this.#warn(`No message so far has the column ${JSON.stringify(name)}.`)
    const chosen = columns?.map(
      (name): Field => findField(all, name) ?? { name, type: { kind: 'null' }, nullable: true },
    )
    this.#output = { from, schema: chosen ? { fields: chosen } : all }
    return this.#output.schema
  }
}
