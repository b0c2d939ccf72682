// The wire format of ORC's metadata. The small protobuf libraries round 64-bit statistics, and the others are heavy.
import { asBuffer, ByteBuffer, viewOf } from '../../src/records/byte-buffer.js'
import { ByteCursor, writeBigVarint } from '../binary/byte-cursor.js'
import { Damage } from '../binary/damage.js'

const WIRE = { varint: 0, fixed64: 1, bytes: 2, fixed32: 5 } as const

export function zigzag(value: bigint): bigint {
  return value < 0n ? ~(value << 1n) : value << 1n
}

export function unzigzag(value: bigint): bigint {
  return (value >> 1n) ^ -(value & 1n)
}

function damaged(): Damage {
  return new Damage('the metadata is damaged')
}

/** A decoded message, with its fields by number. */
export class Message {
  readonly #fields = new Map<number, (bigint | Uint8Array)[]>()

  constructor(bytes: Uint8Array) {
    const cursor = new ByteCursor(bytes)
    while (cursor.remaining > 0) {
      const key = cursor.varint()
      const field = Math.floor(key / 8)
      if (field === 0) throw damaged()
      const values = this.#fields.get(field) ?? []
      values.push(readField(cursor, key % 8))
      this.#fields.set(field, values)
    }
  }

  /** The numbers of the fields that it has. */
  get fields(): number[] {
    return [...this.#fields.keys()]
  }

  /** An unsigned count, size or enumeration. */
  number(field: number): number | undefined {
    const value = this.#varint(field)
    return value === undefined ? undefined : Number(value)
  }

  signed(field: number): bigint | undefined {
    const value = this.#varint(field)
    return value === undefined ? undefined : unzigzag(value)
  }

  double(field: number): number | undefined {
    const bytes = this.bytes(field)
    return bytes?.length === 8 ? viewOf(bytes).getFloat64(0, true) : undefined
  }

  /** A repeated number, packed or not. */
  numbers(field: number): number[] {
    return (this.#fields.get(field) ?? []).flatMap((value) => {
      if (typeof value === 'bigint') return Number(value)
      const numbers: number[] = []
      for (const cursor = new ByteCursor(value); cursor.remaining > 0; ) numbers.push(cursor.varint())
      return numbers
    })
  }

  allBytes(field: number): Buffer[] {
    return (this.#fields.get(field) ?? []).map((value) => {
      if (typeof value === 'bigint') throw damaged()
      return asBuffer(value)
    })
  }

  bytes(field: number): Buffer | undefined {
    return this.allBytes(field).at(-1)
  }

  text(field: number): string | undefined {
    return this.bytes(field)?.toString()
  }

  message(field: number): Message | undefined {
    return this.messages(field).at(-1)
  }

  messages(field: number): Message[] {
    return this.allBytes(field).map((bytes) => new Message(bytes))
  }

  #varint(field: number): bigint | undefined {
    const value = this.#fields.get(field)?.at(-1)
    if (value instanceof Uint8Array) throw damaged()
    return value
  }
}

function readField(cursor: ByteCursor, wire: number): bigint | Uint8Array {
  if (wire === WIRE.bytes) return cursor.take(cursor.varint())
  if (wire === WIRE.fixed64 || wire === WIRE.fixed32) return cursor.take(wire === WIRE.fixed64 ? 8 : 4)
  if (wire !== WIRE.varint) throw damaged()
  const low = cursor.varint64()
  return (BigInt(cursor.high >>> 0) << 32n) | BigInt(low >>> 0)
}

/** A `number` is unsigned and a `bigint` signed. Bytes are also how a message is nested. */
type FieldValue = number | bigint | string | Uint8Array | { readonly double: number }

/** Encodes fields by number. An array is a repeated field. */
export function encodeMessage(fields: Readonly<Record<number, FieldValue | FieldValue[] | undefined>>): Buffer {
  const out = new ByteBuffer()
  for (const [field, values] of Object.entries(fields)) {
    for (const value of [values ?? []].flat()) writeField(out, BigInt(field), value)
  }
  return out.view()
}

/** Each field of a message as it is encoded, with its number. */
function splitFields(message: Uint8Array): (readonly [field: number, bytes: Uint8Array])[] {
  const fields: [number, Uint8Array][] = []
  for (const cursor = new ByteCursor(message); cursor.remaining > 0; ) {
    const start = cursor.at
    const key = cursor.varint()
    readField(cursor, key % 8)
    fields.push([Math.floor(key / 8), message.subarray(start, cursor.at)])
  }
  return fields
}

/** A message with only some of its fields, each as it was encoded. */
export function selectFields(message: Uint8Array, fields: readonly number[]): Buffer {
  return Buffer.concat(splitFields(message).flatMap(([field, bytes]) => (fields.includes(field) ? [bytes] : [])))
}

/** A message with new values for some fields. They stay in order, because readers look for the magic at the very end. */
export function replaceFields(message: Uint8Array, changes: Parameters<typeof encodeMessage>[0]): Buffer {
  const kept = splitFields(message).filter(([field]) => !(field in changes))
  const fields = [...kept, ...splitFields(encodeMessage(changes))].sort(([a], [b]) => a - b)
  return Buffer.concat(fields.map(([, bytes]) => bytes))
}

export function packed(numbers: readonly number[]): Buffer {
  const out = new ByteBuffer()
  for (const number of numbers) writeBigVarint(out, BigInt(number))
  return out.view()
}

function writeField(out: ByteBuffer, field: bigint, value: FieldValue): void {
  const writeKey = (wire: number): void => writeBigVarint(out, (field << 3n) | BigInt(wire))
  if (typeof value === 'number' || typeof value === 'bigint') {
    writeKey(WIRE.varint)
    writeBigVarint(out, typeof value === 'number' ? BigInt(value) : zigzag(value))
  } else if (typeof value === 'string' || value instanceof Uint8Array) {
    const bytes = typeof value === 'string' ? Buffer.from(value) : value
    writeKey(WIRE.bytes)
    writeBigVarint(out, BigInt(bytes.length))
    out.writeBytes(bytes)
  } else {
    writeKey(WIRE.fixed64)
    out.reserve(8)
    out.length = out.bytes.writeDoubleLE(value.double, out.length)
  }
}
