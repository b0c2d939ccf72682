import { type Column, isNull, makeColumn } from '../../../src/records/column.js'
import { Damage, inColumn } from '../../binary/damage.js'
import { spread } from '../../binary/nulls.js'
import type { Stretch } from './chunk-reader.js'
import { type Leaf, type Levels, type Node, repeated } from './schema.js'

/** Which slots of a column hold a value. */
interface Slots {
  readonly length: number
  readonly valid: Uint8Array | undefined
}

const ROWS: Levels = { definition: 0, repetition: 0 }

/** Puts a field together from its leaves. It has a slot for each element of the list that `scope` describes. */
export function assemble(node: Node, stretches: ReadonlyMap<Leaf, Stretch>, scope: Levels = ROWS): Column {
  const { type } = node
  const leaf = node.leaves[0]!
  const stretch = stretches.get(leaf)!
  const slots = slotsOf(stretch, scope, node.definition)
  if (node.children.length === 0) return slots.valid ? spread(stretch.values, slots.valid) : stretch.values
  const childScope = type.kind === 'struct' ? scope : repeated(node)
  const isEmptyStruct = type.kind === 'struct' && type.fields.length === 0
  const children = isEmptyStruct ? [] : node.children.map((child) => assemble(child, stretches, childScope))
  const offsets = type.kind === 'struct' ? undefined : offsetsOf(stretch, scope, childScope, slots.length)
  const fits = (child: Column, index: number): boolean =>
    offsets ? child.length === offsets[slots.length] : fitsStruct(child, node.children[index]!, slots)
  if (!children.every(fits) || (type.kind === 'map' && children[0]!.valid?.includes(0)))
    throw inColumn(new Damage('the levels of a nested column contradict each other'), leaf.name)
  return makeColumn(type, slots.length, { valid: slots.valid, children, ...(offsets && { offsets }) })
}

function slotsOf({ levelCount, definitions, repetitions }: Stretch, scope: Levels, definition: number): Slots {
  if (definitions === undefined && repetitions === undefined) return { length: levelCount, valid: undefined }
  const valid = new Uint8Array(levelCount)
  let length = 0
  for (let index = 0; index < levelCount; index++) {
    const level = definitions === undefined ? definition : definitions[index]!
    if (level >= scope.definition && (repetitions === undefined || repetitions[index]! <= scope.repetition))
      valid[length++] = +(level >= definition)
  }
  const used = valid.subarray(0, length)
  return { length, valid: used.includes(0) ? used : undefined }
}

function offsetsOf({ definitions, repetitions }: Stretch, scope: Levels, inner: Levels, length: number): Int32Array {
  const offsets = new Int32Array(length + 1)
  let slot = 0
  let elements = 0
  for (let index = 0; index < repetitions!.length; index++) {
    const repetition = repetitions![index]!
    const level = definitions === undefined ? inner.definition : definitions[index]!
    const isElement = level >= inner.definition
    if (repetition <= scope.repetition) {
      if (level >= scope.definition) offsets[slot++] = elements
    } else if (repetition === inner.repetition) {
      if (!isElement || (definitions !== undefined && definitions[index - 1]! < inner.definition))
        throw new Damage('a list goes on although it is null or empty')
    }
    if (isElement && repetition <= inner.repetition) elements++
  }
  offsets[length] = elements
  return offsets
}

function fitsStruct(child: Column, { nullable }: Node, { length, valid }: Slots): boolean {
  if (child.length !== length) return false
  if (valid === undefined) return nullable || child.valid === undefined
  for (let row = 0; row < length; row++)
    if (isNull(child, row) ? valid[row] === 1 && !nullable : valid[row] === 0) return false
  return true
}
