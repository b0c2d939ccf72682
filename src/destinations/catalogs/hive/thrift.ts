// Thrift's binary protocol, as a tree of tagged values. Generated classes would drop the fields that a newer metastore
// sends, and a table that is read and written back must keep them.

export const [STRING, STRUCT] = [11, 12]
const [BOOL, I32, MAP, SET, LIST] = [2, 8, 13, 14, 15]
const FIXED_BYTES: Readonly<Record<number, number>> = { [BOOL]: 1, 3: 1, 4: 8, 6: 2, [I32]: 4, 10: 8 }
const VERSION_1 = 0x8001
const MAX_DEPTH = 32

export type ThriftStruct = Readonly<Record<number, ThriftValue | undefined>>

export interface ThriftValue {
  readonly type: number
  /** Of a number, a boolean or a string. */
  readonly bytes?: Buffer
  readonly fields?: ThriftStruct
  /** One for a list or a set; for a map two, whose `items` are keys and values in turn. */
  readonly itemTypes?: readonly number[]
  readonly items?: readonly ThriftValue[]
}

export type ThriftReply = { readonly isException: boolean; readonly fields: ThriftStruct }

function bigEndian(value: number, size: number): Buffer {
  const bytes = Buffer.alloc(size)
  bytes.writeIntBE(value, 0, size)
  return bytes
}

export const bool = (value: boolean): ThriftValue => ({ type: BOOL, bytes: Buffer.of(Number(value)) })
export const i32 = (value: number): ThriftValue => ({ type: I32, bytes: bigEndian(value, 4) })
export const string = (value: string): ThriftValue => ({ type: STRING, bytes: Buffer.from(value) })
export const struct = (fields: ThriftStruct): ThriftValue => ({ type: STRUCT, fields })
export const list = (type: number, items: ThriftValue[]): ThriftValue => ({ type: LIST, itemTypes: [type], items })
export const stringMap = (entries: Readonly<Record<string, string>>): ThriftValue => ({
  type: MAP,
  itemTypes: [STRING, STRING],
  items: Object.entries(entries).flat().map(string),
})

export const textOf = (value: ThriftValue | undefined): string => value?.bytes?.toString() ?? ''

export function entriesOf({ items = [] }: ThriftValue = { type: MAP }): Record<string, string> {
  return Object.fromEntries(items.flatMap((key, at) => (at % 2 === 0 ? [[textOf(key), textOf(items[at + 1])]] : [])))
}

function encode({ type, bytes, fields, itemTypes = [], items = [] }: ThriftValue): Buffer[] {
  if (bytes !== undefined) return type === STRING ? [bigEndian(bytes.length, 4), bytes] : [bytes]
  if (fields === undefined)
    return [Buffer.from(itemTypes), bigEndian(items.length / itemTypes.length, 4), ...items.flatMap(encode)]
  const members = Object.entries(fields).flatMap(([id, value]) =>
    value === undefined ? [] : [Buffer.of(value.type), bigEndian(Number(id), 2), ...encode(value)],
  )
  return [...members, Buffer.of(0)]
}

export function encodeCall(method: string, args: ThriftStruct): Buffer {
  return Buffer.concat([Buffer.of(0x80, 1, 0, 1), ...[string(method), i32(1), struct(args)].flatMap(encode)])
}

class Incomplete extends Error {}

/** Undefined until the whole reply is there, which nothing but its content tells. */
export function decodeReply(data: Buffer): ThriftReply | undefined {
  let position = 0
  const take = (size: number): Buffer => {
    if (size < 0) throw new Error('a negative length')
    if (position + size > data.length) throw new Incomplete()
    position += size
    return data.subarray(position - size, position)
  }
  const read = (type: number, depth: number): ThriftValue => {
    if (depth > MAX_DEPTH) throw new Error('values nested too deeply')
    if (type in FIXED_BYTES || type === STRING) return { type, bytes: take(FIXED_BYTES[type] ?? take(4).readInt32BE()) }
    if (type === STRUCT) {
      const fields: Record<number, ThriftValue> = {}
      for (let next = take(1)[0]!; next !== 0; next = take(1)[0]!) fields[take(2).readInt16BE()] = read(next, depth + 1)
      return { type, fields }
    }
    if (type !== MAP && type !== SET && type !== LIST) throw new Error(`a value of the unknown type ${type}`)
    const itemTypes = [...take(type === MAP ? 2 : 1)]
    const items: ThriftValue[] = []
    for (let left = take(4).readInt32BE(); left > 0; left--)
      items.push(...itemTypes.map((item) => read(item, depth + 1)))
    return { type, itemTypes, items }
  }
  try {
    const header = take(4)
    if (header.readUInt16BE() !== VERSION_1) throw new Error('no Thrift header')
    read(STRING, 0)
    read(I32, 0)
    return { isException: header[3] === 3, fields: read(STRUCT, 0).fields! }
  } catch (error) {
    if (error instanceof Incomplete) return undefined
    throw error
  }
}
