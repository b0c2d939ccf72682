import { excerpt, SchemaError } from '../base/errors.js'
import { LIMITS } from '../base/units.js'
import { asBuffer } from './byte-buffer.js'
import { Decimal } from './decimal.js'
import { type Row, setField } from './schema.js'

// `JSON.parse` rounds long numbers, and the reviver that could prevent it needs Node 21.
const MAY_BE_INEXACT = /[\d.]{16}|\d[eE][+-]?\d{3}/
const TOKEN = /"[^"\\]*(?:\\.[^"\\]*)*"|[^\s,:[\]{}"]+|[[\]{}]/g

/** A JSON number as a `number` where that is exact, and otherwise as a `bigint` or a `Decimal`. */
export function parseJsonNumber(text: string): number | bigint | Decimal {
  const float = Number(text)
  if (/^-?\d+$/.test(text)) return Number.isSafeInteger(float) ? float : BigInt(text)
  const decimal = Decimal.parse(text)
  if (decimal === undefined) throw new SyntaxError(`the exponent of ${excerpt(text)} is too large`)
  return Decimal.parse(String(float))?.compare(decimal) === 0 ? float : decimal
}

/** Like `JSON.parse`, but no number is rounded. Throws a `SyntaxError`. */
export function parseJson(text: string): unknown {
  const rounded: unknown = JSON.parse(text)
  if (!MAY_BE_INEXACT.test(text)) return rounded
  // The text is known to be valid here, so commas and colons can be passed over.
  const tokens = text.match(TOKEN)!
  let next = 0
  const parseValue = (depth: number): unknown => {
    if (depth > LIMITS.nestingDepth) throw new SyntaxError(`values nest deeper than ${LIMITS.nestingDepth} levels`)
    const token = tokens[next++]!
    if (token === '[') {
      const items: unknown[] = []
      while (tokens[next] !== ']') items.push(parseValue(depth + 1))
      next++
      return items
    }
    if (token === '{') {
      const object: Row = {}
      while (tokens[next] !== '}') setField(object, JSON.parse(tokens[next++]!) as string, parseValue(depth + 1))
      next++
      return object
    }
    return /^[-\d]/.test(token) && MAY_BE_INEXACT.test(token) ? parseJsonNumber(token) : JSON.parse(token)
  }
  return parseValue(0)
}

/**
 * Like `JSON.stringify`, but nothing is dropped or rounded: `bigint` and `Decimal` become numbers, bytes become Base64,
 * NaN and the infinities become strings, and a `Map` becomes an object or, if its keys are not text, a list of pairs.
 */
export function stringifyJson(value: unknown, depth = 0): string {
  if (value === null || value === undefined) return 'null'
  if (typeof value === 'string') return JSON.stringify(value)
  if (typeof value === 'number')
    return Object.is(value, -0) ? '-0.0' : Number.isFinite(value) ? `${value}` : `"${value}"`
  if (typeof value === 'boolean' || typeof value === 'bigint' || value instanceof Decimal) return `${value}`
  if (depth > LIMITS.nestingDepth)
    throw unwritable(`values nest deeper than ${LIMITS.nestingDepth} levels, or in a circle`)
  if (typeof value !== 'object') throw unwritable(`a ${typeof value} cannot be stored`)
  if (value instanceof Uint8Array) return `"${asBuffer(value).toString('base64')}"`
  if (value instanceof Date && Number.isNaN(value.getTime())) throw unwritable('an invalid Date cannot be stored')
  if ('toJSON' in value && typeof value.toJSON === 'function') return stringifyJson(value.toJSON(), depth + 1)
  const isTextMap = value instanceof Map && [...value.keys()].every((key) => typeof key === 'string')
  if (!isTextMap && Symbol.iterator in value) {
    return `[${Array.from(value as Iterable<unknown>, (item) => stringifyJson(item, depth + 1)).join(',')}]`
  }
  if (!isTextMap && !isRow(value)) throw unwritable(`a ${value.constructor.name} cannot be stored`)
  let members = ''
  for (const [key, item] of isTextMap ? value : Object.entries(value)) {
    if (item !== undefined) members += `${members && ','}${JSON.stringify(key)}:${stringifyJson(item, depth + 1)}`
  }
  return `{${members}}`
}

/** Whether a value is an object whose own properties are its content: not an array, a date, a promise and so on. */
export function isRow(value: unknown): value is Row {
  if (typeof value !== 'object' || value === null) return false
  if (Object.getPrototypeOf(value) === Object.prototype) return true
  return Object.prototype.toString.call(value) === '[object Object]' && typeof (value as Row).toJSON !== 'function'
}

function unwritable(problem: string): SchemaError {
  return new SchemaError({ problem, remedy: 'Convert it to plain data first' })
}
