// Single values as manifests hold them, and the statistics of a data file.

import { isUtf8 } from 'node:buffer'
import { truncateBounds } from '../../../formats/statistics/bounds.js'
import { asBuffer, bytesOf } from '../../records/byte-buffer.js'
import { layoutOf } from '../../records/column.js'
import { Decimal } from '../../records/decimal.js'
import type { DataType, Field } from '../../records/schema.js'
import type { AddedFile } from '../table.js'
import { columnOfValue, valueOfStored } from '../values.js'

export type ById<Value> = readonly { readonly key: number; readonly value: Value }[]

export interface Metrics {
  readonly value_counts?: ById<number> | null
  readonly null_value_counts?: ById<number> | null
  readonly nan_value_counts?: ById<number> | null
  readonly lower_bounds?: ById<Uint8Array> | null
  readonly upper_bounds?: ById<Uint8Array> | null
}

const DEFAULT_MODE = 'truncate(16)'

/** A column lays its values out as the specification does. */
export function encodeValue(type: DataType, value: unknown): Uint8Array {
  return new Uint8Array(bytesOf(columnOfValue(type, value).values))
}

/** Undefined for bytes that are no such value. A bound from before a promotion has the narrower type's length. */
export function decodeValue(type: DataType, bytes: Uint8Array | null | undefined): unknown {
  if (!bytes) return undefined
  const buffer = asBuffer(bytes)
  if (layoutOf(type) === 'bytes') {
    const isOrdered = type.kind === 'decimal' || (type.kind === 'string' && isUtf8(buffer))
    return isOrdered ? valueOfStored(type, bytes) : undefined
  }
  if (type.kind === 'boolean') return buffer.length === 1 ? buffer[0] !== 0 : undefined
  if (buffer.length !== 4 && buffer.length !== 8) return undefined
  if (type.kind.startsWith('float')) {
    const float = buffer.length === 4 ? buffer.readFloatLE() : buffer.readDoubleLE()
    return Number.isNaN(float) ? undefined : float
  }
  if (buffer.length === 8) return valueOfStored(type, buffer.readBigInt64LE())
  return 'unit' in type ? undefined : valueOfStored(type, buffer.readInt32LE())
}

/** Compares two encoded values. */
export function compareEncoded(type: DataType, a: Uint8Array, b: Uint8Array): number {
  if (type.kind === 'decimal') return Decimal.fromBytes(a, 0).compare(Decimal.fromBytes(b, 0))
  if (layoutOf(type) === 'bytes' || type.kind === 'boolean') return Buffer.compare(a, b)
  const [x, y] = [a, b].map((bytes) => {
    const buffer = asBuffer(bytes)
    if (type.kind.startsWith('float')) return decodeValue(type, bytes) as number
    return buffer.length === 4 ? buffer.readInt32LE() : buffer.readBigInt64LE()
  }) as [number, number]
  // Iceberg sorts -0 first.
  return x < y ? -1 : x > y ? 1 : Number(Object.is(y, -0)) - Number(Object.is(x, -0))
}

function lengthInBytes(bytes: Uint8Array, isText: boolean, characters: number): number {
  return isText ? Buffer.byteLength([...asBuffer(bytes).toString()].slice(0, characters).join('')) : characters
}

function shortened(
  type: DataType,
  min: Uint8Array,
  max: Uint8Array,
  mode: string,
): [Uint8Array, Uint8Array | undefined] {
  const limit = Number(/^truncate\((\d+)\)$/.exec(mode)?.[1] ?? Infinity)
  if ((type.kind !== 'string' && type.kind !== 'binary') || limit === Infinity) return [min, max]
  const isText = type.kind === 'string'
  const upper = truncateBounds(max, max, isText, lengthInBytes(max, isText, limit))?.max
  return [min.subarray(0, lengthInBytes(min, isText, limit)), upper]
}

/** For the columns that have one value in each row, as far as the table's properties ask for them. */
export function metricsOf({ schema, columns }: AddedFile, properties: Readonly<Record<string, string>>): Metrics {
  const byId = new Map(columns.map((column) => [column.id, column]))
  const [values, nulls, nans] = [[], [], []] as ById<number>[number][][]
  const [lower, upper] = [[], []] as ById<Uint8Array>[number][][]
  const visit = ({ id, type }: Field): void => {
    if (type.kind === 'struct') for (const member of type.fields) visit(member)
    const [column, key] = [byId.get(id), id!]
    if (column === undefined) return
    const own = properties[`write.metadata.metrics.column.${column.path.join('.')}`]
    const mode = (own ?? properties['write.metadata.metrics.default'] ?? DEFAULT_MODE).toLowerCase()
    if (mode === 'none') return
    values!.push({ key, value: column.valueCount })
    if (column.nullCount !== undefined) nulls!.push({ key, value: column.nullCount })
    // A column with NaN has no bounds, and then its count is unknown. Engines disagree on the order of UUIDs.
    if (column.min === undefined || column.max === undefined || type.kind === 'uuid') return
    if (type.kind.startsWith('float')) nans!.push({ key, value: 0 })
    if (mode === 'counts') return
    const [min, max] = shortened(type, encodeValue(type, column.min), encodeValue(type, column.max), mode)
    lower!.push({ key, value: min })
    if (max !== undefined) upper!.push({ key, value: max })
  }
  schema.fields.forEach(visit)
  return {
    value_counts: values!,
    null_value_counts: nulls!,
    nan_value_counts: nans!,
    lower_bounds: lower!,
    upper_bounds: upper!,
  }
}
