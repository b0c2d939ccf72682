import { exactFloat } from '../../src/records/decimal.js'
import { widenType } from '../../src/records/infer.js'
import { parseJsonNumber } from '../../src/records/json-text.js'
import { mergeTypes, type OnConflict } from '../../src/records/merge.js'
import { type DataType, isIntegerKind } from '../../src/records/schema.js'

/** The value of a number's text in a column of this type. Throws a `SyntaxError` if its exponent is too large. */
export function numberFor({ kind }: DataType, text: string): unknown {
  if (!/\d/.test(text)) return Number(text)
  // 17 digits may spell a float, but a decimal must get those very digits and not the float's shortest spelling.
  return (kind === 'decimal' ? undefined : exactFloat(text)) ?? parseJsonNumber(text)
}

/** Like `widenType`, except that `1.0` asks for a float, as its writer meant. */
export function widenForNumber(type: DataType, text: string, onConflict: OnConflict, column: string): DataType {
  const value = numberFor(type, text)
  const isFloat = typeof value === 'number' && /[.eE]/.test(text)
  const isNarrower = isFloat && (type.kind === 'null' || isIntegerKind(type.kind))
  const least = isNarrower ? mergeTypes(type, { kind: 'float64' }, onConflict, column) : type
  return widenType(least, value, onConflict, column)
}
