import type { ColumnRange, ColumnStatistics } from '../../contracts/format.js'
import { Decimal } from '../../records/decimal.js'
import { isRow, parseJson, stringifyJson } from '../../records/json-text.js'
import { storeScalar, toTimestamp } from '../../records/scalars.js'
import type { DataType, Field, Row } from '../../records/schema.js'
import { getField, isIntegerKind, isNested, setField } from '../../records/schema.js'
import { floorDivide, Timestamp } from '../../records/temporal.js'
import type { AddedFile } from '../table.js'
import { valueOfStored } from '../values.js'

const NANOS_PER_MS = 1_000_000n
// Spark cuts text at this length, and then its upper bound need not be one.
const CUT_TEXT_LENGTH = 32
// Some writers pass decimals through a float.
const FLOAT_DIGITS = 15

/** A bound as the log spells it. Undefined where the log has none, or engines read it wrongly. */
function spellBound(type: DataType, bound: ColumnStatistics['min'], side: 'min' | 'max'): unknown {
  if (bound === undefined || type.kind === 'string') return bound
  if (type.kind === 'decimal' || isIntegerKind(type.kind)) return Decimal.parse(String(bound))
  if (type.kind.startsWith('float')) return Number.isFinite(Number(bound)) ? Number(bound) : undefined
  if (type.kind !== 'date' && type.kind !== 'timestamp') return undefined
  let text = String(bound)
  if (type.kind === 'timestamp') {
    const nanos = toTimestamp(bound)!.epochNanos + (side === 'max' ? NANOS_PER_MS - 1n : 0n)
    const rounded = new Timestamp(floorDivide(nanos, NANOS_PER_MS) * NANOS_PER_MS, type.utc)
    text = String(rounded).replace(/(:\d\d)(Z?)$/, '$1.000$2')
  }
  return /^(?!0000)\d{4}-/.test(text) ? text : undefined
}

function setPath(root: Row, path: readonly string[], value: unknown): void {
  let object = root
  for (const name of path.slice(0, -1)) {
    if (getField(object, name) === undefined) setField(object, name, {})
    object = object[name] as Row
  }
  setField(object, path.at(-1)!, value)
}

/** The `stats` of an `add`, for the first `columnLimit` columns or, if that is negative, all. */
export function encodeStatistics({ rows, schema, columns }: AddedFile, columnLimit: number): string {
  const stats = { numRecords: rows, minValues: {}, maxValues: {}, nullCount: {} }
  const byPath = new Map(columns.map((column) => [JSON.stringify(column.path), column]))
  let left = columnLimit
  const visit = (fields: readonly Field[], above: readonly string[]): void => {
    for (const { name, type } of fields) {
      const path = [...above, name]
      if (type.kind === 'struct') visit(type.fields, path)
      if (type.kind === 'struct' || left === 0) continue
      left--
      const column = isNested(type) ? undefined : byPath.get(JSON.stringify(path))
      if (column?.nullCount !== undefined) setPath(stats.nullCount, path, column.nullCount)
      const [min, max] = [spellBound(type, column?.min, 'min'), spellBound(type, column?.max, 'max')]
      if (min === undefined || max === undefined) continue
      setPath(stats.minValues, path, min)
      setPath(stats.maxValues, path, max)
    }
  }
  visit(schema.fields, [])
  return stringifyJson(stats)
}

export function parseStatistics(text: string | null | undefined): Row {
  try {
    const stats = parseJson(text ?? '{}')
    return isRow(stats) ? stats : {}
  } catch {
    return {}
  }
}

function readBound(type: DataType, json: unknown, side: 'min' | 'max'): unknown {
  if (json === undefined || json === null) return undefined
  if (type.kind === 'string')
    return typeof json === 'string' && (side === 'min' || Buffer.byteLength(json) < CUT_TEXT_LENGTH) ? json : undefined
  if (type.kind === 'timestamp') {
    const nanos = toTimestamp(json)?.epochNanos
    // Writers drop what is finer than a millisecond.
    return nanos === undefined
      ? undefined
      : new Timestamp(nanos + (side === 'max' ? NANOS_PER_MS : -NANOS_PER_MS), type.utc)
  }
  // NaN sorts above all numbers, and some writers leave it out. A widened float's bound is not the double's either.
  if (type.kind.startsWith('float'))
    return side === 'min' && typeof json === 'number' ? json - Math.abs(json) * 2 ** -22 : undefined
  const isTrusted =
    type.kind === 'date' || isIntegerKind(type.kind) || (type.kind === 'decimal' && type.precision <= FLOAT_DIGITS)
  const stored = isTrusted ? storeScalar(type, json) : undefined
  return stored === undefined ? undefined : valueOfStored(type, stored)
}

/** What a file's statistics prove of a top-level column. Deleted rows only make them wider than they need be. */
export function rangeOfStatistics(stats: Row, { name, physicalName, type }: Field): ColumnRange {
  const of = (part: unknown): unknown => (isRow(part) ? getField(part, physicalName ?? name) : undefined)
  const nullCount = of(stats.nullCount)
  return {
    min: readBound(type, of(stats.minValues), 'min'),
    max: readBound(type, of(stats.maxValues), 'max'),
    ...(typeof nullCount === 'number' &&
      !isNested(type) && { hasNulls: nullCount !== 0, hasValues: nullCount !== stats.numRecords }),
  }
}
