import { Decimal } from '../../../src/records/decimal.js'
import { LocalDate, Timestamp } from '../../../src/records/temporal.js'

/** A value as the JSON of ORC's own tools has it, but with every number and time as exact text. */
export function canonical(value) {
  if (value === null || typeof value === 'boolean' || typeof value === 'string') return value
  if (typeof value !== 'object' || value instanceof Decimal) return trimZeros(String(value))
  if (value instanceof LocalDate) return String(value)
  if (value instanceof Timestamp) return trimZeros(String(value).replace('T', ' ').replace('Z', ''))
  if (value instanceof Map) return Array.from(value, ([key, item]) => ({ key: canonical(key), value: canonical(item) }))
  if (Symbol.iterator in value) return Array.from(value, canonical)
  if ('tag' in value && 'field0' in value)
    return { tag: String(value.tag), value: canonical(value[`field${value.tag}`]) }
  return Object.fromEntries(Object.entries(value).map(([name, item]) => [name, canonical(item)]))
}

export const trimZeros = (text) => (/\.\d*0$/.test(text) ? text.replace(/\.?0+$/, '') : text)
