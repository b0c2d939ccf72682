import { RowDecoder } from '../../../formats/avro/row-decoder.js'
import { DamageError } from '../../../formats/compression/damage.js'
import { SchemaError } from '../../base/errors.js'
import { bytesOfValue, type Message } from './messages.js'
import type { SchemaRegistry } from './schema-registry.js'
import { MAX_CACHED_SCHEMAS } from './schema-registry.js'
import type { Decoded, Fault, Reject, ValueDecoder, ValueTypes } from './values.js'

/** A zero, then the schema's id. */
const FRAME_BYTES = 5
const REMEDY = 'Check the producer and the registry, or set such messages aside (--on-bad-record quarantine)'

function schemaIdOf(bytes: Buffer, { valueAt, valueLength }: Message): number | undefined {
  return valueLength >= FRAME_BYTES && bytes[valueAt] === 0 ? bytes.readUInt32BE(valueAt + 1) : undefined
}

function faultOf(error: unknown): Fault {
  if (error instanceof SchemaError) return error
  if (!(error instanceof DamageError)) throw error
  const { column } = error as { column?: string }
  return { problem: `the value does not match its schema (${error.message})`, remedy: REMEDY, column }
}

/** The messages of one schema. */
class SchemaReader {
  readonly #open: () => Promise<RowDecoder>
  #decoder: RowDecoder | undefined

  constructor(open: () => Promise<RowDecoder>) {
    this.#open = open
  }

  /** A failure leaves part of a row in the decoder, so the halves are tried with a new one. */
  async read(bytes: Buffer, messages: readonly Message[], reject: Reject): Promise<Decoded[]> {
    try {
      this.#decoder ??= await this.#open()
      return this.#decode(this.#decoder, bytes, messages)
    } catch (error) {
      const fault = faultOf(error)
      const isSchemaAtFault = this.#decoder === undefined
      this.#decoder = undefined
      if (messages.length === 1 || isSchemaAtFault) {
        for (const message of messages) reject(message, fault)
        return []
      }
    }
    const middle = messages.length >> 1
    const first = await this.read(bytes, messages.slice(0, middle), reject)
    return [...first, ...(await this.read(bytes, messages.slice(middle), reject))]
  }

  #decode(decoder: RowDecoder, bytes: Buffer, messages: readonly Message[]): Decoded[] {
    const batches: Decoded['batch'][] = []
    for (const message of messages) {
      const body = bytesOfValue(bytes, message).subarray(FRAME_BYTES)
      for (const { batch } of decoder.decode({ body, rows: 1, offsetBytes: 0, endBytes: 0 })) batches.push(batch)
    }
    if (decoder.pendingRows > 0) batches.push(decoder.flush())
    let done = 0
    return batches.map((batch) => {
      done += batch.length
      return { batch, messages: messages.slice(done - batch.length, done) }
    })
  }
}

/** Avro in Confluent's framing. Each message is read by the schema that it was written with. */
export function avroValues(types: ValueTypes, registry: SchemaRegistry, columns?: readonly string[]): ValueDecoder {
  const readers = new Map<number, SchemaReader | Fault>()

  async function readerOf(id: number | undefined): Promise<SchemaReader | Fault> {
    if (id === undefined) return { problem: "the value does not begin with Confluent's framing", remedy: REMEDY }
    if (readers.size >= MAX_CACHED_SCHEMAS) readers.clear()
    if (!readers.has(id)) {
      const found = await registry.avroSchema(id)
      const open = (schemaText: string) => () =>
        RowDecoder.open(
          { schemaText, codec: 'null', sync: Buffer.alloc(0), sizeBytes: 0 },
          { declared: types.declared, columns },
        )
      readers.set(id, 'text' in found ? new SchemaReader(open(found.text)) : { ...found, remedy: REMEDY })
    }
    return readers.get(id)!
  }

  return async function* (bytes, messages, reject) {
    for (let start = 0, end = 0; start < messages.length; start = end) {
      const id = schemaIdOf(bytes, messages[start]!)
      while (end < messages.length && schemaIdOf(bytes, messages[end]!) === id) end++
      const [run, reader] = [messages.slice(start, end), await readerOf(id)]
      if (!(reader instanceof SchemaReader)) {
        for (const message of run) reject(message, reader)
        continue
      }
      for (const decoded of await reader.read(bytes, run, reject)) {
        const conflict = await types.widen(decoded.batch.schema).then(() => undefined, faultOf)
        if (conflict === undefined) yield decoded
        else for (const message of decoded.messages) reject(message, conflict)
      }
    }
  }
}
