import { mergeSchemas } from '../records/merge.js'
import {
  childTypes,
  type DataType,
  findField,
  isIntegerKind,
  isTentative,
  type Schema,
  sameSchema,
  sameType,
} from '../records/schema.js'
import { formatType } from '../records/schema-text.js'

/** The types that the source has found, and those of the transform's output. */
export type Schemas = { readonly source?: Schema | undefined; readonly output?: Schema | undefined }

/** Leaves an attempt from wherever it is found that the run has to start over, with these schemas. */
export class TypesWidened extends Error {
  readonly schemas: Schemas

  /** `obstacle`: why the files so far cannot be converted, if their schemas tell. */
  constructor(schemas: Schemas, obstacle?: string) {
    super(obstacle ?? 'later records need wider types, to which the files so far cannot be converted')
    this.schemas = schemas
  }
}

const isNumber = ({ kind }: DataType): boolean => isIntegerKind(kind) || kind === 'float32' || kind === 'float64'

/** Whether JSON text of such values parses to the same values. */
function isPlainJson(type: DataType): boolean {
  const isPlain = isNumber(type) || ['null', 'boolean', 'string', 'json', 'list', 'struct'].includes(type.kind)
  return isPlain && childTypes(type).every(isPlainJson)
}

/** Whether what was read as one type is the same in JavaScript when it is read as a wider one. A new key is null. */
function givesSameValues(from: DataType, to: DataType): boolean {
  if (from.kind === 'null' || sameType(from, to)) return true
  if (to.kind === 'json') return isPlainJson(from)
  if (from.kind === 'struct' && to.kind === 'struct') return changedColumn(from, to, givesSameValues) === undefined
  if (from.kind !== to.kind) return isNumber(from) && isNumber(to)
  return childTypes(from).every((child, index) => givesSameValues(child, childTypes(to)[index]!))
}

/** Converting takes tentative text for null markers, which the text that a transform has returned need not be. */
function keepsText(from: DataType, to: DataType): boolean {
  return !isTentative(from) || to.kind === 'string' || to.kind === 'json'
}

function changedColumn(
  from: Schema | undefined,
  to: Schema | undefined,
  isKept: (from: DataType, to: DataType) => boolean,
): string | undefined {
  for (const { name, type } of from === to ? [] : (from?.fields ?? [])) {
    const wider = findField(to, name)?.type ?? type
    if (!isKept(type, wider))
      return `the column ${JSON.stringify(name)} was ${formatType(type)} so far, but later records need ${formatType(wider)}`
  }
  return undefined
}

/** Why what a transform has made under some schemas cannot be converted to wider ones. Undefined if it can. */
export function obstacleToConverting(from: Schemas, to: Schemas): string | undefined {
  return changedColumn(from.source, to.source, givesSameValues) ?? changedColumn(from.output, to.output, keepsText)
}

export function sameSchemas(a: Schemas, b: Schemas): boolean {
  const isSame = (x: Schema | undefined, y: Schema | undefined): boolean => (x && y ? sameSchema(x, y) : x === y)
  return isSame(a.source, b.source) && isSame(a.output, b.output)
}

export function mergeAllSchemas(all: readonly Schemas[]): Schemas {
  const merge = (schemas: (Schema | undefined)[], onConflict: 'string' | 'json'): Schema | undefined =>
    schemas.reduce((a, b) => (a && b ? mergeSchemas(a, b, onConflict) : (a ?? b)), undefined)
  return {
    source: merge(
      all.map(({ source }) => source),
      'string',
    ),
    output: merge(
      all.map(({ output }) => output),
      'json',
    ),
  }
}
