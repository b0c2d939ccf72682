import fc from 'fast-check'
import { MillraceError } from '../../src/base/errors.js'
import { ColumnBatch } from '../../src/records/batch.js'
import { Decimal } from '../../src/records/decimal.js'
import { INTEGER_RANGES, NANOS_PER_UNIT, setField } from '../../src/records/schema.js'
import { parseSchema } from '../../src/records/schema-text.js'
import { LocalDate, LocalTime, Timestamp } from '../../src/records/temporal.js'

export const PATH = 'memory://data/sample'

export const plain = (state) => JSON.parse(JSON.stringify(state))

/** A file with one block for each batch, written by a restored writer after every block. */
export async function writeBatches(format, schema, batches, path = PATH) {
  const parts = []
  let writer = format.createBulkWriter({ path, schema })
  for (const batch of batches) {
    parts.push(...(await writer.writeBlock(batch)))
    writer = format.createBulkWriter({ path, schema, restore: plain(writer.snapshot()) })
  }
  return Buffer.concat([...parts, ...(await writer.finish())])
}

export function writeRows(format, definition, ...groups) {
  const schema = definition === undefined ? format.schema : parseSchema(definition)
  const toRow = (record) => format.toRow?.(record) ?? record
  const batches = groups.map((rows) => ColumnBatch.fromRows(schema, rows.map(toRow)))
  return writeBatches(format, schema, batches)
}

export function inputFile(content) {
  const file = {
    path: PATH,
    sizeBytes: content.length,
    bytesRead: 0,
    async read(start, end) {
      const bytes = new Uint8Array(content.subarray(start, Math.min(end, content.length)))
      file.bytesRead += bytes.length
      return bytes
    },
    async *stream(start, end) {
      const stop = Math.min(end, content.length)
      for (let at = start; at < stop; at += 65_536) yield await file.read(at, Math.min(stop, at + 65_536))
    },
    close: async () => {},
  }
  return file
}

export async function readResults(format, content, request = {}) {
  const results = []
  const file = content instanceof Uint8Array ? inputFile(content) : content
  for await (const result of format.readFile(file, { start: 0, end: Infinity, ...request })) results.push(result)
  return results
}

export const rowsOf = (results) => results.flatMap(({ batch }) => [...batch])

export const readRows = async (format, content, request) => rowsOf(await readResults(format, content, request))

/** Merges files as compaction does, and tells how many rows were copied without being decoded. */
export async function merge(format, schema, contents, minRows) {
  const writer = format.createBulkWriter({ path: 'memory://data/merged', schema })
  const parts = []
  let copiedRows = 0
  for (const content of contents) {
    for await (const item of writer.copyBlocks(inputFile(content), minRows)) {
      parts.push(...(item.bytes ?? (await writer.writeBlock(ColumnBatch.fromRows(schema, [...item.batch])))))
      copiedRows += item.rows ?? 0
    }
  }
  return { content: Buffer.concat([...parts, ...(await writer.finish())]), copiedRows }
}

/** Damages a file in seeded ways. Each read must give rows, or a typed error that names the file. */
export async function checkMutations(format, content, runs) {
  const edit = fc.tuple(
    fc.noBias(fc.nat(content.length - 1)),
    fc.oneof(fc.nat(255), fc.constantFrom(0, 1, 0x7f, 0x80, 0xff)),
    fc.constantFrom(1, 1, 1, 4, 9),
  )
  let refusals = 0
  for (const edits of fc.sample(fc.array(edit, { minLength: 1, maxLength: 3 }), { seed: 7, numRuns: runs })) {
    const damaged = Buffer.from(content)
    for (const [at, byte, length] of edits) damaged.fill(byte, at, Math.min(damaged.length, at + length))
    await readRows(format, damaged).catch((error) => {
      if (!(error instanceof MillraceError && error.message.includes(PATH)))
        throw new Error(`The edits ${JSON.stringify(edits)} gave an untyped error`, { cause: error })
      refusals++
    })
  }
  return refusals
}

const unit = fc.constantFrom('ms', 'us', 'ns')
const PLAIN_KINDS = ['boolean', 'float32', 'float64', 'date', 'binary', 'uuid', 'string', 'json', 'null']

const scalarType = fc.oneof(
  { weight: 6, arbitrary: fc.constantFrom(...PLAIN_KINDS, ...Object.keys(INTEGER_RANGES)).map((kind) => ({ kind })) },
  fc
    .tuple(fc.integer({ min: 1, max: 60 }), fc.nat())
    .map(([precision, n]) => ({ kind: 'decimal', precision, scale: n % (precision + 1) })),
  unit.map((name) => ({ kind: 'time', unit: name })),
  fc.tuple(unit, fc.boolean()).map(([name, utc]) => ({ kind: 'timestamp', unit: name, utc })),
)

function fieldsOf(type, minLength) {
  const name = fc.oneof(
    fc.constantFrom('__proto__', 'constructor', 'a.b', 'list', 'array', 'é', '1'),
    fc.stringMatching(/^[a-z]{1,6}$/),
  )
  return fc
    .uniqueArray(fc.tuple(name, type, fc.boolean()), { selector: ([key]) => key, minLength, maxLength: 4 })
    .map((fields) =>
      fields.map(([key, of, nullable]) => ({ name: key, type: of, nullable: nullable || of.kind === 'null' })),
    )
}

function anyType(depth) {
  if (depth === 0) return scalarType
  const inner = anyType(depth - 1)
  return fc.oneof(
    { weight: 4, arbitrary: scalarType },
    inner.map((element) => ({ kind: 'list', element })),
    fc
      .tuple(fc.constantFrom('string', 'int64', 'int16'), inner)
      .map(([kind, value]) => ({ kind: 'map', key: { kind }, value })),
    fieldsOf(inner, 0).map((fields) => ({ kind: 'struct', fields })),
  )
}

const orNull = (value) => fc.option(value, { freq: 4 })

function rowOf(fields) {
  const values = fields.map(({ type, nullable }) => (nullable ? orNull(anyValue(type)) : anyValue(type)))
  return fc.tuple(...values).map((items) => {
    const row = {}
    for (const [index, { name }] of fields.entries()) setField(row, name, items[index])
    return row
  })
}

function anyValue(type) {
  const between = ([min, max]) => fc.bigInt({ min, max })
  switch (type.kind) {
    case 'null':
      return fc.constant(null)
    case 'boolean':
      return fc.boolean()
    case 'float32':
      return fc.float()
    case 'float64':
      return fc.double()
    case 'string':
      return fc.oneof(fc.constantFrom('', 'a', 'same'), fc.string({ unit: 'binary', maxLength: 30, size: 'max' }))
    case 'json':
      return fc.constantFrom({ a: [1, null] }, 'text', 2n ** 70n, [], true)
    case 'binary':
      return fc.uint8Array({ maxLength: 80, size: 'max' })
    case 'uuid':
      return fc.uuid()
    case 'decimal': {
      const max = 10n ** BigInt(type.precision) - 1n
      return between([-max, max]).map((unscaled) => new Decimal(unscaled, type.scale))
    }
    case 'date':
      return fc.integer().map((days) => new LocalDate(days))
    case 'time':
      return between([0n, 86_400_000_000_000n / NANOS_PER_UNIT[type.unit] - 1n]).map(
        (count) => new LocalTime(count * NANOS_PER_UNIT[type.unit]),
      )
    case 'timestamp':
      return between(INTEGER_RANGES.int64).map((count) => new Timestamp(count * NANOS_PER_UNIT[type.unit], type.utc))
    case 'list':
      return fc.array(orNull(anyValue(type.element)), { maxLength: 4 })
    case 'map':
      return fc
        .array(fc.tuple(anyValue(type.key), orNull(anyValue(type.value))), { maxLength: 3 })
        .map((pairs) => new Map(pairs))
    case 'struct':
      return rowOf(type.fields)
    default:
      return between(INTEGER_RANGES[type.kind]).map((value) =>
        Number.isSafeInteger(Number(value)) ? Number(value) : value,
      )
  }
}

/** A random schema with rows of it, some of them repeated so that runs and dictionaries occur. */
export const anyTable = fieldsOf(anyType(3), 1).chain((fields) =>
  fc.array(fc.tuple(rowOf(fields), fc.constantFrom(1, 1, 1, 2, 40)), { maxLength: 12 }).map((runs) => ({
    schema: { fields },
    rows: runs.flatMap(([row, count]) => Array(count).fill(row)),
  })),
)

export const EVERY_TYPE = {
  id: 'int64 not null',
  flag: 'boolean',
  tiny: 'int8',
  unsigned: 'uint32',
  huge: 'uint64',
  single: 'float32',
  ratio: 'float64',
  price: 'decimal(9, 2)',
  total: 'decimal(18, 3)',
  wide: 'decimal(38, 10)',
  text: 'string',
  blob: 'binary',
  key: 'uuid',
  extra: 'json',
  day: 'date',
  clock: 'time(ms)',
  seen: 'timestamp(us, utc)',
  exact: 'timestamp(ns)',
  nothing: 'null',
  tags: 'list<list<string>>',
  scores: 'map<string, float64>',
  codes: 'map<int32, string>',
  point: 'struct<x: int32 not null, inner: struct<y: string>>',
}

/** Rows of `EVERY_TYPE` with extreme values, and nulls in turn. */
export const everyTypeRows = (count) =>
  Array.from({ length: count }, (_, index) => {
    const row = {
      id: [9007199254740993n, -9223372036854775808n][index] ?? index,
      flag: index % 3 === 0,
      tiny: (index % 256) - 128,
      unsigned: 4294967295 - index,
      huge: 18446744073709551615n - BigInt(index),
      single: index / 4,
      ratio: index === 2 ? -0 : index * 0.1,
      price: new Decimal(BigInt(index - 3) * 101n, 2),
      total: new Decimal(-999999999999999999n + BigInt(index), 3),
      wide: new Decimal((index % 2 ? -1n : 1n) * (10n ** 38n - 1n - BigInt(index)), 10),
      text: ['', 'São Paulo', '😀', 'plain'][index % 4],
      blob: Uint8Array.of(0, 255, index % 256),
      key: `ffeeddcc-0011-4233-8455-${index.toString(16).padStart(12, '0')}`,
      extra: { n: index },
      day: new LocalDate(index - 2),
      clock: new LocalTime(BigInt(86_399_999 - index) * 1_000_000n),
      seen: new Timestamp(BigInt(index - 1) * 1000n, true),
      exact: new Timestamp(1767225600123456789n + BigInt(index), false),
      nothing: null,
      tags: [[], [['a', null], [], null], [[`t${index}`]]][index % 3],
      scores: new Map(
        [
          ['__proto__', index],
          ['b', null],
        ].slice(index % 3),
      ),
      codes: new Map([[index, 'x']]),
      point: { x: index, inner: index % 2 ? null : { y: 'y' } },
    }
    for (const [at, name] of Object.keys(row).entries())
      if (at > 0 && index > 2 && (at + index) % 5 === 0) row[name] = null
    return row
  })

/** Field ids that count up from 1 to 10, in the order in which a file lists its types. */
export const NUMBERED = {
  id: 'int64 not null id 1',
  tags: 'list<string id 3> id 2',
  scores: 'map<string id 5, int32 id 6> id 4',
  codes: 'map<int32 id 8, struct<id: int32 id 10> id 9> id 7',
}
