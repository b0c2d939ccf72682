import { isUtf8 } from 'node:buffer'
import { excerpt } from '../../../src/base/errors.js'
import { LIMITS } from '../../../src/base/units.js'
import { type DataType, isNested } from '../../../src/records/schema.js'
import { parseSchema } from '../../../src/records/schema-text.js'
import { Damage } from '../../binary/damage.js'
import { KINDS, type Kind, Pair, Type } from '../constants.js'
import { Message } from '../protobuf.js'
import { ID_ATTRIBUTE, type OrcType, storedKind, TYPE_ATTRIBUTE } from '../types.js'

/** Far more than any writer allows, but small enough for powers of ten to be cheap. */
const MAX_DIGITS = 1000

function damaged(): Damage {
  return new Damage('the schema is damaged')
}

function attributeOf(message: Message, key: string): string | undefined {
  return message
    .messages(Type.attributes)
    .find((pair) => pair.text(Pair.key) === key)
    ?.text(Pair.value)
}

/** An attribute that does not fit the column is left over from a change of type, and means nothing. */
function originalType(message: Message, kind: Kind): DataType | undefined {
  const text = attributeOf(message, TYPE_ATTRIBUTE)
  if (text === undefined) return undefined
  try {
    const { type } = parseSchema({ column: text }).fields[0]!
    return storedKind(type) === kind && !isNested(type) && type.kind !== 'decimal' ? type : undefined
  } catch {
    return undefined
  }
}

function readFieldNames(message: Message): string[] {
  const names = new Set<string>()
  for (const bytes of message.allBytes(Type.fieldNames)) {
    if (!isUtf8(bytes)) throw new Damage('a column name is not valid UTF-8')
    const name = bytes.toString()
    if (names.has(name))
      throw new Damage(`two columns are called ${excerpt(name)}`, 'Write the file with distinct names')
    names.add(name)
  }
  return [...names]
}

function hasChildCount(kind: Kind, count: number, fieldCount: number): boolean {
  if (kind === 'union') return count >= 1 && count <= 256
  return count === (kind === 'struct' ? fieldCount : kind === 'map' ? 2 : kind === 'list' ? 1 : 0)
}

export function readTypeTree(encoded: readonly Uint8Array[]): OrcType {
  let nextId = 0
  let leaves = 0
  const read = (id: number, depth: number): OrcType => {
    if (id !== nextId++ || id >= encoded.length) throw damaged()
    // The root is the row itself, and a union becomes a struct.
    if (depth > LIMITS.nestingDepth + 1)
      throw new Damage(`the schema is nested deeper than ${LIMITS.nestingDepth} levels`, 'Flatten it')
    const message = new Message(encoded[id]!)
    const kind = KINDS[message.number(Type.kind) ?? 0]
    if (kind === undefined) throw new Damage('a column has a type that this release does not know', 'Upgrade Millrace')
    const subtypes = message.numbers(Type.subtypes)
    if (subtypes.length === 0 && ++leaves > LIMITS.columns)
      throw new Damage(`there are more than ${LIMITS.columns} columns`, 'Split the table')
    const fieldNames = readFieldNames(message)
    const [precision = 0, scale = 0] =
      kind === 'decimal' ? [message.number(Type.precision), message.number(Type.scale)] : []
    if (!hasChildCount(kind, subtypes.length, fieldNames.length) || Math.max(precision, scale) > MAX_DIGITS)
      throw damaged()
    const children = subtypes.map((child) => read(child, depth + 1))
    const fieldId = Number(attributeOf(message, ID_ATTRIBUTE))
    const type = { id, kind, children, fieldNames, precision, scale, original: originalType(message, kind) }
    return Number.isInteger(fieldId) ? { ...type, fieldId } : type
  }
  // A file that was closed before its first row may have no types at all.
  if (encoded.length > 0) return read(0, 0)
  return { id: 0, kind: 'struct', children: [], fieldNames: [], precision: 0, scale: 0, original: undefined }
}
