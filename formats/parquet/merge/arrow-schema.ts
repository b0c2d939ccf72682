// The value of the key ARROW:schema: an Arrow IPC message, which is a FlatBuffer, in Base64. It holds a second copy of
// the file's metadata, and that is the one which pyarrow uses. The Arrow library would be a large dependency for this.

import { LIMITS } from '../../../src/base/units.js'
import type { MetadataEntry } from '../../../src/contracts/merger.js'
import { Unmergeable } from '../../../src/contracts/merger.js'

/** A field of a table in Arrow's Schema.fbs: a scalar of this many bytes, or text. */
type Slot = 1 | 2 | 4 | 8 | 'text'

const CONTINUATION = 0xffffffff
const SCHEMA_MESSAGE = 1

const Message = { version: 0, kind: 1, header: 2, metadata: 4 } as const
const Schema = { endianness: 0, fields: 1, metadata: 2, features: 3 } as const
const Field = { name: 0, nullable: 1, kind: 2, type: 3, dictionary: 4, children: 5, metadata: 6 } as const
const Dictionary = { id: 0, indexType: 1, isOrdered: 2, kind: 3 } as const
const KeyValue = { key: 0, value: 1 } as const

const INT: readonly Slot[] = [4, 1]
/** The members of the Type union that have parameters. */
const PARAMETERS: Readonly<Record<number, readonly Slot[]>> = {
  2: INT,
  3: [2], // FloatingPoint
  7: [4, 4, 4], // Decimal
  8: [2], // Date
  9: [2, 4], // Time
  10: [2, 'text'], // Timestamp
  11: [2], // Interval
  15: [4], // FixedSizeBinary
  16: [4], // FixedSizeList
  17: [1], // Map
  18: [2], // Duration
}

function unknown(): Unmergeable {
  return new Unmergeable('its Arrow schema is damaged, or has a part that Millrace does not know')
}

/** A FlatBuffer table. Reading outside the buffer throws a `RangeError`. */
class Table {
  readonly #bytes: Buffer
  readonly #at: number
  readonly #slots: number[] = []

  /** Follows the offset at `pointerAt`. Refuses a table that has more than `slotCount` fields. */
  constructor(bytes: Buffer, pointerAt: number, slotCount: number) {
    this.#bytes = bytes
    this.#at = pointerAt + bytes.readUInt32LE(pointerAt)
    const vtable = this.#at - bytes.readInt32LE(this.#at)
    for (let at = 4; at < bytes.readUInt16LE(vtable); at += 2) this.#slots.push(bytes.readUInt16LE(vtable + at))
    if (this.#slots.slice(slotCount).some(Boolean)) throw unknown()
  }

  /** Where a field is in the buffer. */
  place(slot: number): number | undefined {
    return this.#slots[slot] ? this.#at + this.#slots[slot] : undefined
  }

  byte(slot: number): number {
    const at = this.place(slot)
    return at === undefined ? 0 : this.#bytes.readUInt8(at)
  }

  /** A scalar's bytes in hexadecimal, or text as Latin-1, so that no two values look the same. */
  value(slot: number, kind: Slot): string | undefined {
    if (kind === 'text') return this.vector(slot, 1)?.toString('latin1')
    const at = this.place(slot)
    return at === undefined ? undefined : this.#bytes.toString('hex', at, at + kind)
  }

  vector(slot: number, itemBytes: number): Buffer | undefined {
    const at = this.place(slot)
    if (at === undefined) return undefined
    const start = at + this.#bytes.readUInt32LE(at) + 4
    const end = start + this.#bytes.readUInt32LE(start - 4) * itemBytes
    if (end > this.#bytes.length) throw unknown()
    return this.#bytes.subarray(start, end)
  }

  table(slot: number, slotCount: number): Table | undefined {
    const at = this.place(slot)
    return at === undefined ? undefined : new Table(this.#bytes, at, slotCount)
  }

  tables(slot: number, slots: object): Table[] {
    const pointers = this.vector(slot, 4)
    if (pointers === undefined) return []
    const start = pointers.byteOffset - this.#bytes.byteOffset
    const slotCount = Object.keys(slots).length
    return Array.from(
      { length: pointers.length / 4 },
      (_, index) => new Table(this.#bytes, start + index * 4, slotCount),
    )
  }
}

function valuesOf(parent: Table | undefined, slot: number, slots: readonly Slot[]): unknown {
  const table = parent?.table(slot, slots.length)
  return table && slots.map((kind, index) => table.value(index, kind))
}

function entriesOf(table: Table, slot: number): MetadataEntry[] {
  return table
    .tables(slot, KeyValue)
    .map((entry) => [String(entry.vector(KeyValue.key, 1)), entry.value(KeyValue.value, 'text') ?? ''])
}

function describeFields(fields: readonly Table[], depth: number, budget: { fields: number }): unknown {
  // Offsets may share their targets, so a small buffer could describe an endless tree.
  budget.fields -= fields.length
  if (depth > LIMITS.nestingDepth * 2 || budget.fields < 0) throw unknown()
  return fields.map((field) => {
    const kind = field.byte(Field.kind)
    const dictionary = field.table(Field.dictionary, Object.keys(Dictionary).length)
    return [
      field.value(Field.name, 'text'),
      field.byte(Field.nullable),
      kind,
      valuesOf(field, Field.type, PARAMETERS[kind] ?? []),
      dictionary && [dictionary.value(Dictionary.id, 8), dictionary.byte(Dictionary.isOrdered)],
      dictionary && [dictionary.value(Dictionary.kind, 2), valuesOf(dictionary, Dictionary.indexType, INT)],
      entriesOf(field, Field.metadata),
      describeFields(field.tables(Field.children, Field), depth + 1, budget),
    ]
  })
}

function open(base64: string): { bytes: Buffer; start: number; schema: Table } {
  const bytes = Buffer.from(base64, 'base64')
  // Before Arrow 0.15, the length had no marker in front.
  const start = bytes.readUInt32LE(0) === CONTINUATION ? 8 : 4
  const message = new Table(bytes, start, Message.metadata)
  const schema = message.table(Message.header, Object.keys(Schema).length)
  if (message.byte(Message.kind) !== SCHEMA_MESSAGE || schema === undefined) throw unknown()
  return { bytes, start, schema }
}

/** The columns, as text that is equal for equal schemas, and the metadata, with values as Latin-1. */
export function readArrowSchema(base64: string): { readonly columns: string; readonly metadata: MetadataEntry[] } {
  try {
    const { bytes, schema } = open(base64)
    const fields = describeFields(schema.tables(Schema.fields, Field), 0, { fields: bytes.length })
    const columns = JSON.stringify([schema.value(Schema.endianness, 2), schema.vector(Schema.features, 8), fields])
    return { columns, metadata: entriesOf(schema, Schema.metadata) }
  } catch (error) {
    throw error instanceof RangeError ? unknown() : error
  }
}

/** The schema with another value for one key of its metadata. */
export function changeArrowMetadata(base64: string, key: string, change: (value: Buffer) => Buffer): string {
  const { bytes, start, schema } = open(base64)
  const entry = schema.tables(Schema.metadata, KeyValue).find((pair) => String(pair.vector(KeyValue.key, 1)) === key)
  const old = entry?.vector(KeyValue.value, 1)
  if (entry === undefined || old === undefined) return base64
  const value = change(old)
  if (value.length === old.length) {
    value.copy(old)
    return bytes.toString('base64')
  }
  // Offsets point forwards, so the new text can go at the end and nothing else moves. It needs a length and a zero byte.
  const aligned = (size: number): number => Math.ceil(size / 8) * 8
  const at = aligned(bytes.length)
  const changed = Buffer.alloc(aligned(at + 4 + value.length + 1))
  bytes.copy(changed)
  value.copy(changed, changed.writeUInt32LE(value.length, at))
  const pointerAt = entry.place(KeyValue.value)!
  changed.writeUInt32LE(at - pointerAt, pointerAt)
  changed.writeUInt32LE(changed.length - start, start - 4)
  return changed.toString('base64')
}
