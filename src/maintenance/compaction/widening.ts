import { excerpt } from '../../base/errors.js'
import { type Field, INTEGER_RANGES, isIntegerKind, type Schema, sameType } from '../../records/schema.js'
import { formatType } from '../../records/schema-text.js'

/** Whether a column can take every value of another, and each then means what it did. */
function holds(wide: Field, { name, type, nullable }: Field): boolean {
  if (wide.name !== name) return false
  if (type.kind === 'null') return wide.nullable
  if (wide.nullable !== nullable) return false
  if (!isIntegerKind(wide.type.kind) || !isIntegerKind(type.kind)) return sameType(wide.type, type)
  const [[wideMin, wideMax], [min, max]] = [INTEGER_RANGES[wide.type.kind], INTEGER_RANGES[type.kind]]
  return wideMin <= min && wideMax >= max
}

/**
 * The schema for the rows of both, if one has gained columns or wider integers. Columns count as gained only at the end,
 * where readers that go by position agree with those that go by name.
 */
export function widen(a: Schema, b: Schema): Schema | undefined {
  const [long, short] = a.fields.length >= b.fields.length ? [a, b] : [b, a]
  const fields = long.fields.map((field, index) => {
    const other = short.fields[index]
    if (other === undefined) return field.nullable ? field : undefined
    return holds(field, other) ? field : holds(other, field) ? other : undefined
  })
  return short.fields.length > 0 && fields.every((field) => field !== undefined) ? { fields } : undefined
}

/** Empty if nothing changes. */
export function describeWidening(from: Schema, to: Schema): string {
  const changes = to.fields.flatMap(({ name, type }, index) => {
    const old = from.fields[index]?.type
    if (old === undefined) return `${excerpt(name)} is added, with nulls`
    return sameType(old, type) ? [] : `${excerpt(name)} goes from ${formatType(old)} to ${formatType(type)}`
  })
  return changes.join('; ')
}
