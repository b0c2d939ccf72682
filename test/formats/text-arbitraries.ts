import fc from 'fast-check'
import { Decimal } from '../../src/records/decimal.js'
import { INTEGER_RANGES, NANOS_PER_UNIT } from '../../src/records/schema.js'
import { LocalDate, LocalTime, Timestamp } from '../../src/records/temporal.js'

const AWKWARD = [
  ',',
  ';',
  '|',
  '\t',
  '"',
  "'",
  '\\',
  '\n',
  '\r',
  ' ',
  '#',
  'a',
  '1',
  '.',
  'é',
  '😀',
  'NA',
  '\0',
  '\ufeff',
]

const awkwardText = fc.oneof(
  fc.string({ unit: fc.constantFrom(...AWKWARD), maxLength: 6 }),
  fc.string({ unit: 'binary' }),
)

const unit = fc.constantFrom('ms', 'us', 'ns')
const kinds = [
  ...Object.keys(INTEGER_RANGES),
  'boolean',
  'float32',
  'float64',
  'date',
  'binary',
  'uuid',
  'string',
  'string',
]

export const scalarType = fc.oneof(
  { weight: 5, arbitrary: fc.constantFrom(...kinds).map((kind) => ({ kind })) },
  fc
    .tuple(fc.integer({ min: 1, max: 38 }), fc.nat(12))
    .map(([precision, scale]) => ({ kind: 'decimal', precision, scale: Math.min(scale, precision) })),
  unit.map((unit) => ({ kind: 'time', unit })),
  fc.tuple(unit, fc.boolean()).map(([unit, utc]) => ({ kind: 'timestamp', unit, utc })),
)

const name = fc.oneof(
  fc.constantFrom('id', '__proto__', 'constructor', 'a,b', 'say "hi"', '2024', 'größe'),
  fc.stringMatching(/^[a-z]{1,9}$/),
)

function fieldsOf(type) {
  const field = fc.record({ name, type, nullable: fc.constant(true) }, { noNullPrototype: true })
  return fc.uniqueArray(field, { minLength: 1, maxLength: 5, selector: (field) => field.name })
}

const { anyType } = fc.letrec((tie) => ({
  anyType: fc.oneof(
    { maxDepth: 2 },
    { weight: 6, arbitrary: scalarType },
    tie('anyType').map((element) => ({ kind: 'list', element })),
    fieldsOf(tie('anyType')).map((fields) => ({ kind: 'struct', fields })),
    fc
      .tuple(fc.constantFrom('string', 'int32'), tie('anyType'))
      .map(([kind, value]) => ({ kind: 'map', key: { kind }, value })),
  ),
}))

const between = (min, max) =>
  fc.oneof(
    fc.bigInt({ min, max }),
    fc.nat(62).chain((bits) => fc.bigInt({ min: min >> BigInt(bits), max: max >> BigInt(bits) })),
  )
const safe = (value) => (Number.isSafeInteger(Number(value)) ? Number(value) : value)

/** A value as a column of that type gives it back. */
export function presentValue(type) {
  switch (type.kind) {
    case 'boolean':
      return fc.boolean()
    case 'float32':
      return fc.float()
    case 'float64':
      return fc.oneof(
        fc.double(),
        fc.tuple(fc.integer(), fc.nat(8)).map(([digits, scale]) => digits / 10 ** scale),
      )
    case 'string':
      return awkwardText
    case 'binary':
      return fc.uint8Array({ maxLength: 9 }).filter((bytes) => Buffer.from(bytes).toString('base64') !== 'NULL')
    case 'uuid':
      return fc.uuid()
    case 'date':
      return fc.integer({ min: -900_000, max: 3_100_000 }).map((days) => new LocalDate(days))
    case 'decimal': {
      const max = 10n ** BigInt(type.precision) - 1n
      return between(1n - max, max).map((unscaled) => new Decimal(unscaled, type.scale))
    }
    case 'time':
      return between(0n, 86_400_000_000_000n / NANOS_PER_UNIT[type.unit] - 1n).map(
        (count) => new LocalTime(count * NANOS_PER_UNIT[type.unit]),
      )
    case 'timestamp':
      return between(...INTEGER_RANGES.int64).map((count) => new Timestamp(count * NANOS_PER_UNIT[type.unit], type.utc))
    case 'list':
      return fc.array(nullableValue(type.element), { maxLength: 3 })
    case 'map':
      return fc
        .array(
          fc.tuple(
            presentValue(type.key).filter((key) => !/^\d+$/.test(key) || type.key.kind !== 'string'),
            nullableValue(type.value),
          ),
          { maxLength: 3 },
        )
        .map((entries) => new Map(entries))
    case 'struct':
      return rowOf(type.fields)
    default:
      return between(...INTEGER_RANGES[type.kind]).map(safe)
  }
}

function nullableValue(type) {
  return fc.option(presentValue(type), { freq: 6 })
}

function rowOf(fields) {
  return fc
    .tuple(...fields.map(({ type }) => nullableValue(type)))
    .map((values) => Object.fromEntries(fields.map(({ name }, index) => [name, values[index]])))
}

export const tables = fieldsOf(anyType).chain((fields) =>
  fc.record({ schema: fc.constant({ fields }), rows: fc.array(rowOf(fields), { minLength: 1, maxLength: 12 }) }),
)

export const runs = (numRuns) => ({
  seed: Number(process.env.TEXT_SEED ?? 1),
  numRuns: numRuns * Number(process.env.TEXT_EFFORT ?? 1),
})
