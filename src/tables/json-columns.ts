// Neither format has a type for JSON text. A string column that holds it is marked by its comment, so that a later run
// which meets only strings there still quotes them, as the earlier rows are.

import type { DataType, Field } from '../records/schema.js'
import { childFields, withChildFields } from '../records/schema.js'

const JSON_COMMENT = 'JSON text (Millrace)'

export function commentFor(type: DataType): string | undefined {
  if (type.kind === 'list' || type.kind === 'map') return commentFor(type.kind === 'list' ? type.element : type.value)
  return type.kind === 'json' ? JSON_COMMENT : undefined
}

/** The type of a column that has this comment. */
export function commentedType(type: DataType, comment: unknown): DataType {
  if (comment !== JSON_COMMENT) return type
  if (type.kind === 'list') return { ...type, element: commentedType(type.element, comment) }
  if (type.kind === 'map') return { ...type, value: commentedType(type.value, comment) }
  return type.kind === 'string' ? { kind: 'json' } : type
}

/** The fields as other engines see them. */
export function withJsonAsText(fields: readonly Field[]): Field[] {
  return fields.map(({ type, ...field }) => ({
    ...field,
    type: type.kind === 'json' ? { kind: 'string' } : withChildFields(type, withJsonAsText(childFields(type))),
  }))
}
