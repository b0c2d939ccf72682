import { createRequire } from 'node:module'
import { UsageError } from '../../src/base/errors.js'
import { parseJson, stringifyJson } from '../../src/records/json-text.js'
import { fieldsOf, rowShapeOf, type Shape } from './avro-shape.js'
import { type AvroType, parseAvroSchema } from './avro-types.js'
import { fromAvroValue } from './avro-values.js'
import { isObject, type RecordModel } from './record-model.js'

/** An Avro schema: parsed JSON, JSON text, or an avsc `Type`. */
export type AvroSchema = string | object

export interface AvroModel extends RecordModel {
  readonly json: unknown
  readonly avro: AvroType
  readonly shape: Shape
}

export function avroJsonOf(schema: AvroSchema): unknown {
  if (typeof schema === 'string') return /^\s*[[{"]/.test(schema) ? parseJson(schema) : schema
  const { schema: exportSchema } = schema as { schema?: unknown }
  return typeof exportSchema === 'function' ? exportSchema.call(schema, { exportAttrs: true }) : schema
}

/** A schema that the user gave as `option`. Throws a `UsageError` if it is not valid. */
export function avroModel(schema: AvroSchema | (() => AvroSchema), option: string): AvroModel {
  try {
    const json = avroJsonOf(typeof schema === 'function' ? schema() : schema)
    validate(json)
    const avro = parseAvroSchema(json)
    const shape = rowShapeOf(avro)
    const isRow = (record: unknown): boolean =>
      avro.kind === 'record' || (avro.kind !== 'map' && isObject(record) && Object.keys(record).join() === 'value')
    const toRow = (record: unknown): unknown => fromAvroValue(shape, isRow(record) ? record : { value: record })
    return { json, avro, shape, schema: { fields: fieldsOf(shape) }, toRow }
  } catch (cause) {
    const problem = `${option} is not a valid Avro schema: ${(cause as Error).message.slice(0, 200)}`
    throw new UsageError({ problem, remedy: 'Correct the schema', cause })
  }
}

/** Files' schemas are read leniently, but what we write must suit every reader. */
function validate(json: unknown): void {
  const { Type } = createRequire(import.meta.url)('avsc') as typeof import('avsc')
  // avsc refuses a default that a float cannot hold, so those are left out.
  const rounded: unknown = JSON.parse(stringifyJson(json), (key, value) =>
    key === 'default' && typeof value === 'number' && Math.abs(value) >= Number.MAX_SAFE_INTEGER ? undefined : value,
  )
  Type.forSchema(rounded as Parameters<typeof Type.forSchema>[0], {
    wrapUnions: true,
    noAnonymousTypes: true,
    omitRecordMethods: true,
  })
}
