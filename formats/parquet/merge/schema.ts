import { excerpt } from '../../../src/base/errors.js'
import { checkKnownFields, Unmergeable } from '../../../src/contracts/merger.js'
import type { Schema } from '../../../src/records/schema.js'
import { Converted, Logical } from '../constants.js'
import { layOut } from '../write/layout.js'
import { serialize } from '../write/thrift.js'
import { SchemaElement } from './fields.js'
import { RawStruct } from './raw-struct.js'

// Types whose values mean the same in any file. That does not hold for all: a FILE may point into its own file.
const UNINTERPRETED = { bson: 13, variant: 16, geometry: 17, geography: 18 }
const MOVABLE_LOGICAL: readonly number[] = [...Object.values(Logical), ...Object.values(UNINTERPRETED)]
const CONVERTED_INTERVAL = 21

export function checkElement(element: RawStruct): void {
  checkKnownFields('its schema', element.ids, Object.values(SchemaElement))
  const isKnown =
    (element.struct(SchemaElement.logical)?.ids ?? []).every((id) => MOVABLE_LOGICAL.includes(id)) &&
    (element.number(SchemaElement.converted) ?? 0) <= CONVERTED_INTERVAL
  if (isKnown) return
  const name = excerpt(String(element.bytes(SchemaElement.name)))
  throw new Unmergeable(`its column ${name} has a logical type that Millrace does not know`)
}

function isSameElement(theirs: RawStruct, ours: RawStruct): boolean {
  const { physical, width, repetition, name, childCount, converted, fieldId, logical } = SchemaElement
  const isSame = (id: number): boolean => theirs.encoded(id) === ours.encoded(id)
  if (![physical, width, repetition, name, childCount, fieldId].every(isSame)) return false
  if (theirs.has(logical)) return isSame(logical)
  const annotation = theirs.number(converted)
  // Without a logical type, a time of day counts as UTC, which ours do not.
  if (annotation === Converted.timeMillis || annotation === Converted.timeMicros) return false
  // These two say no more than the physical type.
  return (
    isSame(converted) || ((annotation === Converted.int32 || annotation === Converted.int64) && !ours.has(converted))
  )
}

/** Whether our writer gives every column of this schema the storage and the annotation that these elements have. */
export function isLaidOutAsOurs(elements: readonly RawStruct[], schema: Schema): boolean {
  if (schema.fields.length === 0) return false
  const ours = layOut(schema).elements.map((element) => RawStruct.read(serialize(element)))
  // The root has only a name, which no reader shows.
  return (
    ours.length === elements.length &&
    elements.every((element, index) => index === 0 || isSameElement(element, ours[index]!))
  )
}
