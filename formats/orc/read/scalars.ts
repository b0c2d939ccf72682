import { arrayTypeOf, type Column, makeColumn, type NumberArray, type ValueArray } from '../../../src/records/column.js'
import { ColumnBuilder } from '../../../src/records/column-builder.js'
import { type DataType, NANOS_PER_UNIT } from '../../../src/records/schema.js'
import { NANOS_PER_DAY, Timestamp } from '../../../src/records/temporal.js'
import { Damage } from '../../binary/damage.js'
import { StreamKind } from '../constants.js'
import { outOfRange } from '../stream.js'
import type { OrcType } from '../types.js'
import { BooleanReader, ByteReader } from './bytes.js'
import { FIRST_GREGORIAN_DAY, toProlepticDay } from './calendar.js'
import { decimalReader } from './decimals.js'
import type { Stripe } from './stripe.js'
import { TimestampReader } from './timestamps.js'

/** Reads the next values of a column. */
export type ReadColumn = (count: number) => Column

function fixed(target: DataType, read: (count: number) => ValueArray): ReadColumn {
  return (count) => makeColumn(target, count, { values: read(count) })
}

export function booleans(stripe: Stripe, type: OrcType, target: DataType): ReadColumn {
  const reader = new BooleanReader(stripe.stream(type, StreamKind.data))
  return fixed(target, (count) => reader.read(count))
}

export function bytes(stripe: Stripe, type: OrcType, target: DataType): ReadColumn {
  const reader = new ByteReader(stripe.stream(type, StreamKind.data))
  return fixed(target, (count) => new Int8Array(reader.read(count).buffer))
}

export function floats(stripe: Stripe, type: OrcType, target: DataType): ReadColumn {
  const stream = stripe.stream(type, StreamKind.data)
  const Values = arrayTypeOf(target)
  return fixed(target, (count) => new Values(stream.take(count * Values.BYTES_PER_ELEMENT).slice().buffer, 0, count))
}

function narrow(words: Int32Array, target: DataType): NumberArray {
  const values = new (arrayTypeOf(target))(words.length / 2) as NumberArray
  for (let index = 0; index < values.length; index++) {
    const value = words[index * 2 + 1]! * 2 ** 32 + (words[index * 2]! >>> 0)
    values[index] = value
    if (values[index] !== value) throw outOfRange()
  }
  return values
}

function rebaseDays(days: NumberArray): NumberArray {
  for (let index = 0; index < days.length; index++)
    if (days[index]! < FIRST_GREGORIAN_DAY) days[index] = toProlepticDay(days[index]!)
  return days
}

export function integers(stripe: Stripe, type: OrcType, target: DataType): ReadColumn {
  const reader = stripe.integers(type, StreamKind.data, 'signed')
  if (target.kind === 'int64') return fixed(target, (count) => reader.readLongs(count))
  if (target.kind === 'time') {
    const day = NANOS_PER_DAY / NANOS_PER_UNIT[target.unit]
    return fixed(target, (count) => {
      const values = reader.readLongs(count)
      if (values.some((value) => value < 0n || value > day)) throw outOfRange()
      return values
    })
  }
  const isRebased = target.kind === 'date' && stripe.file.isHybridCalendar
  return fixed(target, (count) => {
    const values = narrow(reader.readWords(count), target)
    return isRebased ? rebaseDays(values) : values
  })
}

export function timestamps(stripe: Stripe, type: OrcType, target: DataType, defaultZone: string): ReadColumn {
  const reader = new TimestampReader(stripe, type, defaultZone)
  if (target.kind !== 'timestamp') {
    return (count) => {
      const builder = new ColumnBuilder(target, count)
      for (const nanos of reader.read(count))
        builder.appendText(new Timestamp(nanos, type.kind === 'instant').toString())
      return builder.view()
    }
  }
  const unit = NANOS_PER_UNIT[target.unit]
  return fixed(target, (count) => {
    const values = new BigInt64Array(count)
    for (const [index, nanos] of reader.read(count).entries()) {
      values[index] = nanos / unit
      if (values[index]! * unit !== nanos) throw outOfRange()
    }
    return values
  })
}

export function decimals(stripe: Stripe, type: OrcType, target: DataType): ReadColumn {
  const reader = decimalReader(stripe, type)
  const scale = target.kind === 'decimal' ? target.scale : 0
  const [min, max] =
    target.kind === 'decimal'
      ? [1n - 10n ** BigInt(target.precision), 10n ** BigInt(target.precision) - 1n]
      : [0n, 2n ** 64n - 1n]
  return (count) => {
    const builder = new ColumnBuilder(target, count)
    for (const stored of reader.read(count)) {
      const decimal = stored.withScale(scale)
      if (decimal === undefined || decimal.unscaled < min || decimal.unscaled > max) {
        throw new Damage(
          `${stored} does not fit the type of its column`,
          'Declare a wider decimal in the schema (--schema)',
        )
      }
      if (target.kind === 'decimal') builder.appendBytes(decimal.toBytes())
      else builder.appendFixed(decimal.unscaled)
    }
    return builder.view()
  }
}
