import { BatchBuilder, ColumnBatch, takeRows } from '../../records/batch.js'
import { isNull } from '../../records/column.js'
import type { Field, Schema } from '../../records/schema.js'
import { EMPTY_SCHEMA, findField } from '../../records/schema.js'
import { namedColumns } from '../../stages/selection.js'
import { jsonValues } from './json-values.js'
import type { Message } from './messages.js'
import { type BlockOrigin, metadataColumn, metadataFault, metadataField } from './metadata-columns.js'
import { type KafkaMetadataColumn, valueFormatOf } from './options.js'
import type { KafkaSetup } from './setup.js'
import { type Decoded, type Reject, type ValueDecoder, type ValueTypes, wholeValues } from './values.js'

const NO_ROWS: Decoded = { batch: new ColumnBatch(EMPTY_SCHEMA, [], 0), messages: [] }
const TOMBSTONE = { problem: 'the message is a tombstone', remedy: 'Skip or keep tombstones (--kafka-tombstones)' }

async function createDecoder(setup: KafkaSetup, types: ValueTypes): Promise<ValueDecoder> {
  const { options: source, selection, eventTime, registry } = setup
  const { valueColumn } = source
  const columns = selection.columns && namedColumns({ ...selection, eventTime })
  const format = valueFormatOf(source)
  if (format === 'json') return jsonValues(types, { valueColumn, columns })
  if (format === 'avro') return (await import('./avro-values.js')).avroValues(types, registry!, columns)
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

/** Turns messages into rows: the columns of their values, then those of their metadata. */
export class RowMaker {
  readonly #setup: KafkaSetup
  readonly #metadata: readonly KafkaMetadataColumn[]
  readonly #types: ValueTypes
  readonly #decode: ValueDecoder
  readonly #warn: (message: string) => void
  #output: { readonly from: Schema | undefined; readonly schema: Schema } | undefined

  private constructor(setup: KafkaSetup, types: ValueTypes, decode: ValueDecoder, warn: (text: string) => void) {
    this.#setup = setup
    this.#metadata = [...new Set(setup.options.metadata)]
    this.#types = types
    this.#decode = decode
    this.#warn = warn
  }

  static async create(setup: KafkaSetup, types: ValueTypes, warn: (text: string) => void): Promise<RowMaker> {
    return new RowMaker(setup, types, await createDecoder(setup, types), warn)
  }

  async *rowsOf(all: readonly Message[], origin: BlockOrigin, reject: Reject): AsyncIterable<Decoded> {
    const { tombstones: policy } = this.#setup.options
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

  #complete({ batch, messages }: Decoded, origin: BlockOrigin): Decoded {
    const fields = [...batch.schema.fields, ...this.#metadata.map(metadataField)]
    const columns = [...batch.columns, ...this.#metadata.map((name) => metadataColumn(name, messages, origin))]
    return { batch: new ColumnBatch({ fields }, columns, batch.length), messages }
  }

  /** Of the whole job, so that all partitions write the same columns. */
  get schema(): Schema {
    const from = this.#types.schema
    if (this.#output !== undefined && this.#output.from === from) return this.#output.schema
    const { options, selection, eventTime } = this.#setup
    const ofValues = this.#valueFields(from)
    const schema = {
      fields: [
        ...(options.tombstones === 'keep' ? ofValues.map(nullable) : ofValues),
        ...this.#metadata.map(metadataField),
      ],
    }
    for (const name of namedColumns({ ...selection, eventTime }))
      if (findField(schema, name) === undefined) this.#warn(`No message so far has the column ${JSON.stringify(name)}.`)
    this.#output = { from, schema }
    return schema
  }
}
