import { type Column, hasZero, makeColumn } from '../../src/records/column.js'
import { structOf } from '../../src/records/merge.js'
import { type DataType, type Field, fieldIndexes } from '../../src/records/schema.js'
import {
  buildColumn,
  MISSING_VALUE,
  NULL_TYPE,
  type Syntax,
  type Target,
  UNLISTED_COLUMN,
} from '../cells/build-column.js'
import { ARRAY, type Cells, MISSING, NULL, OBJECT, tagAt } from '../cells/cells.js'
import { JsonNode } from './node.js'

type StructType = DataType & { kind: 'struct' }
type ListType = DataType & { kind: 'list' }

export function hasCells(cells: Cells): boolean {
  for (let row = 0; row < cells.count; row++) if (tagAt(cells, row) !== MISSING) return true
  return false
}

/** The tag of the first value, or `NULL` if there is none. */
function firstTag(cells: Cells): number {
  for (let row = 0; row < cells.count; row++) if (tagAt(cells, row) > NULL) return tagAt(cells, row)
  return NULL
}

/** 1 for each cell with this tag and 0 for each null, or undefined if a cell is something else. */
function validityOf(cells: Cells, tag: number): Uint8Array | undefined {
  const valid = new Uint8Array(cells.count)
  for (let row = 0; row < valid.length; row++) {
    const found = tagAt(cells, row)
    if (found === tag) valid[row] = 1
    else if (found > NULL) return undefined
  }
  return valid
}

/** Rejects the records in which an object has a value for a key that the schema does not list. */
export function rejectUnlisted(syntax: Syntax, cells: Cells, column: string): void {
  for (let row = 0; row < cells.count; row++) {
    if (tagAt(cells, row) > NULL) syntax.reject(cells, row, { ...UNLISTED_COLUMN, column })
  }
}

/** Rejects the records in which one of the `objects` has no value for a key that needs one. */
export function rejectMissing(syntax: Syntax, objects: Cells, member: JsonNode | undefined, column: string): void {
  const cells = member?.cells(objects.count)
  for (let row = 0; row < objects.count; row++) {
    if (tagAt(objects, row) === OBJECT && (cells === undefined || tagAt(cells, row) <= NULL)) {
      syntax.reject(objects, row, { ...MISSING_VALUE, column })
    }
  }
}

function buildStruct(syntax: Syntax, node: JsonNode, valid: Uint8Array, target: Target, type: StructType): Column {
  const count = valid.length
  const { isDeclared } = target
  const indexes = fieldIndexes(type.fields)
  const added = node.members.filter((member) => !indexes.has(member.name) && hasCells(member.cells(count)))
  const fields = [...type.fields]
  for (const member of added) {
    if (isDeclared) rejectUnlisted(syntax, member.cells(count), `${target.path}.${member.name}`)
    else fields.push({ name: member.name, type: NULL_TYPE, nullable: true })
  }
  const children = fields.map(({ name, type, nullable }) => {
    const path = `${target.path}.${name}`
    const member = node.member(name) ?? new JsonNode(name)
    if (isDeclared && !nullable) rejectMissing(syntax, node.cells(count), member, path)
    return buildJsonColumn(syntax, member, count, { path, type, isDeclared })
  })
  const widened = fields.map((field, index): Field => {
    const child = children[index]!.type
    return isDeclared || (child === field.type && field.nullable) ? field : { ...field, type: child, nullable: true }
  })
  const isSame = widened.every((field, index) => field === type.fields[index])
  const struct = structOf(type, isSame ? type.fields : widened, 'json')
  if (struct.kind !== 'struct') return buildColumn(syntax, node.cells(count), { ...target, type: struct })
  return makeColumn(struct, count, { valid: hasZero(valid) ? valid : undefined, children })
}

function buildList(syntax: Syntax, node: JsonNode, valid: Uint8Array, target: Target, type: ListType): Column {
  const offsets = new Int32Array(valid.length + 1)
  for (let row = 0; row < valid.length; row++) offsets[row + 1] = valid[row] === 1 ? node.listEnds[row]! : offsets[row]!
  const elements = buildJsonColumn(syntax, node.element ?? new JsonNode(node.name), offsets[valid.length]!, {
    ...target,
    type: type.element,
  })
  const list: DataType = elements.type === type.element ? type : { ...type, element: elements.type }
  return makeColumn(list, valid.length, { valid: hasZero(valid) ? valid : undefined, offsets, children: [elements] })
}

/** Converts the cells of a node and of all nodes below it. */
export function buildJsonColumn(syntax: Syntax, node: JsonNode, count: number, target: Target): Column {
  const cells = node.cells(count)
  let { type } = target
  if (type.kind === 'null' && !target.isDeclared) {
    const tag = firstTag(cells)
    if (tag === OBJECT) type = { kind: 'struct', fields: [] }
    if (tag === ARRAY) type = { kind: 'list', element: NULL_TYPE }
  }
  if (type.kind === 'struct' && !node.isOpaque) {
    const valid = validityOf(cells, OBJECT)
    if (valid !== undefined) return buildStruct(syntax, node, valid, target, type)
  } else if (type.kind === 'list') {
    const valid = validityOf(cells, ARRAY)
    if (valid !== undefined) return buildList(syntax, node, valid, target, type)
  }
  return buildColumn(syntax, cells, target)
}
