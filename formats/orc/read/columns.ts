import { makeColumn } from '../../../src/records/column.js'
import { childTypes, type DataType } from '../../../src/records/schema.js'
import { Damage } from '../../binary/damage.js'
import { countEqual, spread } from '../../binary/nulls.js'
import { type Kind, StreamKind } from '../constants.js'
import { outOfRange } from '../stream.js'
import type { OrcType } from '../types.js'
import { BooleanReader, ByteReader } from './bytes.js'
import { readInPieces, readOffsets } from './pieces.js'
import { booleans, bytes, decimals, floats, integers, type ReadColumn, timestamps } from './scalars.js'
import { strings } from './strings.js'
import type { Stripe } from './stripe.js'

/** `target` is what the type was resolved to, and `defaultZone` the writer's zone if the stripe names none. */
type Open = (stripe: Stripe, type: OrcType, target: DataType, defaultZone: string) => ReadColumn

const structs: Open = (stripe, type, target, defaultZone) => {
  const targets = childTypes(target)
  const fields = type.children.map((child, index) => openColumn(stripe, child, targets[index]!, defaultZone))
  return (count) => makeColumn(target, count, { children: fields.map((read) => read(count)) })
}

const collections: Open = (stripe, type, target, defaultZone) => {
  const lengths = stripe.integers(type, StreamKind.length, 'unsigned')
  const parts = type.children.map((child, index) => openColumn(stripe, child, childTypes(target)[index]!, defaultZone))
  return (count) => {
    const offsets = readOffsets(lengths, count)
    const children = parts.map((read) => readInPieces(read, offsets[count]!))
    if (type.kind === 'map' && children[0]!.valid?.includes(0))
      throw new Damage('a map has a null key', 'Leave the column out (--columns)')
    return makeColumn(target, count, { offsets, children })
  }
}

const unions: Open = (stripe, type, target, defaultZone) => {
  const [tagType, ...targets] = childTypes(target)
  const tagReader = new ByteReader(stripe.stream(type, StreamKind.data))
  const variants = type.children.map((child, index) => openColumn(stripe, child, targets[index]!, defaultZone))
  return (count) => {
    const tags = tagReader.read(count)
    if (tags.some((tag) => tag >= variants.length)) throw outOfRange()
    const children = variants.map((read, variant) => {
      const slots = tags.map((tag) => (tag === variant ? 1 : 0))
      return spread(read(countEqual(slots, 1)), slots)
    })
    return makeColumn(target, count, { children: [makeColumn(tagType!, count, { values: tags }), ...children] })
  }
}

/** Each reads the values that are not null. */
const OPENERS: Readonly<Record<Kind, Open>> = {
  boolean: booleans,
  byte: bytes,
  short: integers,
  int: integers,
  long: integers,
  date: integers,
  float: floats,
  double: floats,
  decimal: decimals,
  timestamp: timestamps,
  instant: timestamps,
  string: strings,
  varchar: strings,
  char: strings,
  binary: strings,
  geometry: strings,
  geography: strings,
  struct: structs,
  list: collections,
  map: collections,
  union: unions,
}

/** Turns a reader of the values that are present into one of all rows. */
export function withNulls(stripe: Stripe, type: OrcType, read: ReadColumn): ReadColumn {
  if (!stripe.has(type, StreamKind.present)) return read
  const present = new BooleanReader(stripe.stream(type, StreamKind.present))
  return (count) => {
    const slots = present.read(count)
    return spread(read(countEqual(slots, 1)), slots)
  }
}

export function openColumn(stripe: Stripe, type: OrcType, target: DataType, defaultZone: string): ReadColumn {
  return withNulls(stripe, type, OPENERS[type.kind](stripe, type, target, defaultZone))
}
