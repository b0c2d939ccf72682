import { SchemaError } from '../base/errors.js'
import { findField, type Schema, sameSchema } from './schema.js'

/** `found` with the declared types in place and the other declared columns after it; in declared order if that is all. */
export function applyDeclared(found: Schema, declared: Schema | undefined): Schema {
  if (declared === undefined) return found
  const undeclared = found.fields.find((field) => findField(declared, field.name) === undefined)
  if (undeclared !== undefined && declared.strict) {
    const remedy = 'Add it to the schema, or leave out "strict"'
    throw new SchemaError({ column: undeclared.name, problem: 'the declared schema has no such column', remedy })
  }
  if (undeclared === undefined) return sameSchema(found, declared) ? found : { fields: declared.fields }
  const fields = [
    ...found.fields.map((field) => findField(declared, field.name) ?? field),
    ...declared.fields.filter((field) => findField(found, field.name) === undefined),
  ]
  return fields.every((field, index) => field === found.fields[index]) ? found : { fields }
}
