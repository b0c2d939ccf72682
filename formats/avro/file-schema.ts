import { SchemaError } from '../../src/base/errors.js'
import { stringifyJson } from '../../src/records/json-text.js'
import { type Field, findField, type Row, type Schema } from '../../src/records/schema.js'
import type { AvroModel } from '../schemas/avro-model.js'
import { annotatedType, fieldsOf, rowShapeOf, type Shape } from '../schemas/avro-shape.js'
import { InvalidAvroSchema, parseAvroSchema } from '../schemas/avro-types.js'
import { avroSchemaFor } from './schema-json.js'

/** The schema of a file that is being written. */
export interface FileSchema {
  readonly text: string
  readonly shape: Shape
  readonly schema: Schema
}

/** Gives the Avro schema for each output schema. Thousands of writers share one. */
export class FileSchemas {
  readonly #model: AvroModel | undefined
  readonly #known = new WeakMap<readonly Field[], FileSchema>()

  constructor(model: AvroModel | undefined) {
    this.#model = model
  }

  for(schema: Schema): FileSchema {
    const known = this.#known.get(schema.fields) ?? this.#describe(schema)
    this.#known.set(schema.fields, known)
    return known
  }

  #describe(schema: Schema): FileSchema {
    const json = this.#model ? narrowed(this.#model, schema) : avroSchemaFor(schema.fields)
    try {
      const shape = rowShapeOf(parseAvroSchema(json))
      return { text: stringifyJson(json, -Infinity), shape, schema: { fields: fieldsOf(shape) } }
    } catch (error) {
      if (!(error instanceof InvalidAvroSchema)) throw error
      const problem = `the columns make no valid Avro schema: ${error.message}`
      throw new SchemaError({
        problem,
        remedy: 'Simplify the schema, and define shared types outside partition columns',
      })
    }
  }
}

/** The user's schema without the fields that the files do not hold, such as partition columns. */
function narrowed(model: AvroModel, schema: Schema): unknown {
  const extra = schema.fields.find(({ name }) => findField(model.schema, name) === undefined)
  if (extra)
    throw new SchemaError({ column: extra.name, problem: 'the Avro schema has no such field', remedy: 'Add it there' })
  const isKept = model.schema.fields.map(({ name }) => findField(schema, name) !== undefined)
  if (!isKept.includes(false)) return model.json
  const record = model.avro.attributes
  if (model.avro.kind !== 'record' || isRecursive(model.shape)) {
    const column = model.schema.fields[isKept.indexOf(false)]!.name
    throw new SchemaError({
      column,
      problem: 'this Avro schema cannot do without it',
      remedy: 'Do not partition by it',
    })
  }
  return { ...record, fields: (record.fields as Row[]).filter((_, index) => isKept[index]) }
}

function layoutOf({ form, avro, type, children }: Shape): unknown {
  const names = type.kind === 'struct' ? type.fields.map((field) => field.name) : undefined
  const detail = avro.kind === 'fixed' ? avro.size : avro.kind === 'enum' ? avro.symbols : undefined
  return [form, avro.kind, annotatedType(avro), names, detail, children.map(layoutOf)]
}

function isRecursive(shape: Shape): boolean {
  return shape.form === 'recursion' || shape.children.some(isRecursive)
}

/** Whether the same bytes mean the same rows under both schemas. The names of types and the docs may differ. */
export function hasSameEncoding(ours: FileSchema, text: string, shape: Shape): boolean {
  return (
    text === ours.text ||
    (!isRecursive(shape) && JSON.stringify(layoutOf(shape)) === JSON.stringify(layoutOf(ours.shape)))
  )
}
