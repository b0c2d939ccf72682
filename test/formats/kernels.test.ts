import { execFileSync, spawnSync } from 'node:child_process'
import fc from 'fast-check'
import { describe, expect, it } from 'vitest'
import { encoderFor } from '../../formats/avro/encode.js'
import { encodeFlat } from '../../formats/avro/encode-flat.js'
import { Output as AvroOutput } from '../../formats/avro/output.js'
import { ByteCursor, Overrun } from '../../formats/binary/byte-cursor.js'
import { csv } from '../../formats/csv/index.js'
import { jsonl } from '../../formats/jsonl/index.js'
import { Encoding, Physical } from '../../formats/parquet/constants.js'
import { readPhysical } from '../../formats/parquet/read/physical.js'
import { rowShapeOf } from '../../formats/schemas/avro-shape.js'
import { parseAvroSchema } from '../../formats/schemas/avro-types.js'
import { text } from '../../formats/text/index.js'
import { ColumnBatch } from '../../src/records/batch.js'
import { makeColumn } from '../../src/records/column.js'
import { stringifyJson } from '../../src/records/json-text.js'
import { parseSchema } from '../../src/records/schema-text.js'
import { presentValue, runs } from './text-arbitraries.js'
import { read, write } from './text-support.js'

it('carries the WebAssembly that kernels/ compiles to', () => {
  expect(execFileSync(process.execPath, ['scripts/build-kernels.mjs', '--check'], { encoding: 'utf8' })).toBe('')
})

it('says what to do where WebAssembly is switched off', () => {
  const command = ['--jitless', 'dist/src/cli/main.js', 'cat', '-', '--from', 'csv']
  const { status, stderr } = spawnSync(process.execPath, command, { input: 'a,b\n1,2\n', encoding: 'utf8' })
  expect([status, stderr]).toEqual([1, expect.stringContaining('Run Node without --jitless')])
})

const outcome = ({ lines, types, raws, results }) => ({
  lines,
  types,
  raws: raws.map((raw) => raw.trim()),
  badLines: results.flatMap(({ bad }) => bad.map(({ error }) => [error.line, error.problem])),
  lastLine: results.at(-1)?.position.line,
})
const damaged = (line, characters) =>
  fc
    .tuple(line, fc.nat(), fc.constantFrom(...characters, ''))
    .map(
      ([whole, at, put]) => whole.slice(0, at % (whole.length + 1)) + put + whole.slice((at % (whole.length + 1)) + 1),
    )
    .filter((spoiled) => spoiled.isWellFormed())
const lineBreak = fc.constantFrom('\n', '\r\n', '\r')

describe('runs of records in the kernel', () => {
  const scalar = fc.oneof(
    fc.integer(),
    fc.constant(null),
    fc.integer().map((value) => value / 8),
  )
  const words = fc.oneof(fc.string({ maxLength: 40 }), fc.string({ unit: 'binary', maxLength: 5 }))
  const some = (fields) => fc.record(fields, { requiredKeys: [] })
  const record = some({
    a: scalar,
    ab: words,
    'a key of more than sixteen bytes': fc.boolean(),
    'a key of more than sixteen bytez': fc.oneof(scalar, words),
    'é"': some({ a: scalar, list: fc.array(fc.array(scalar, { maxLength: 2 }), { maxLength: 2 }) }),
    items: fc.option(fc.array(fc.option(some({ a: words, b: scalar })), { maxLength: 3 })),
  })
  const line = fc.tuple(record, fc.nat(), fc.boolean()).map(([object, turn, isSpaced]) => {
    const entries = Object.entries(object)
    const json = stringifyJson(Object.fromEntries([...entries.splice(turn % 7), ...entries]))
    return isSpaced
      ? json.replace(/"(?:[^"\\]|\\.)*"|[,:[\]]/gs, (token) => (token.length > 1 ? token : `${token} `))
      : json
  })
  const repeatedKey = line.map((json) => json.replace('{', '{"a":1,'))

  it('give what the JSON parser gives, which takes all lines that start with a space', async () => {
    const anyLine = fc.oneof({ arbitrary: line, weight: 12 }, damaged(line, '{}[]",:\\01.-e \tx'), repeatedKey)
    const lines = fc.array(anyLine, { minLength: 20, maxLength: 120, size: 'max' })
    const property = fc.asyncProperty(lines, lineBreak, fc.boolean(), async (all, ending, isDeclared) => {
      const options = { schema: isDeclared ? { a: 'int32' } : undefined }
      const general = await read(jsonl(), all.map((one) => ` ${one}${ending}`).join(''), options)
      expect(outcome(await read(jsonl(), all.map((one) => one + ending).join(''), options))).toEqual(outcome(general))
    })
    await fc.assert(property, runs(60))
  })

  it('go on where one is out of room', async () => {
    const rows = Array.from({ length: 60_000 }, (_, id) => ({ id, l: Array(id === 500 ? 70_000 : id % 4).fill(id) }))
    expect((await read(jsonl(), write(jsonl(), rows))).lines.join()).toBe(rows.map((row) => stringifyJson(row)).join())
  })

  it('give what the CSV splitter gives, which takes all records of a dialect with an escape', async () => {
    const field = fc.oneof(
      fc.constantFrom(
        '',
        '""',
        'NA',
        '"a""b"',
        '"1,2"',
        '"two\nlines"',
        'a"b',
        '"x" ',
        '#',
        'a field of more than 16 bytes',
      ),
      fc.integer().map(String),
    )
    const whole = fc.array(field, { minLength: 3, maxLength: 3 }).map((fields) => fields.join())
    const lines = fc.array(fc.oneof({ arbitrary: whole, weight: 8 }, damaged(whole, '", ')), { size: 'medium' })
    const property = fc.asyncProperty(
      lines,
      lineBreak,
      fc.boolean(),
      fc.nat(),
      async (all, ending, raggedRows, cut) => {
        const options = { delimiter: ',', header: true, skipLines: 0, comment: '#', raggedRows }
        const content = ['a,b,c', ...all].join(ending)
        for (const start of [0, cut % content.length]) {
          const general = await read(csv({ ...options, escape: '~' }), content, { start })
          expect(outcome(await read(csv(options), content, { start }))).toEqual(outcome(general))
        }
      },
    )
    await fc.assert(property, runs(100))
  })

  it('give the lines that strings give, and write them back', async () => {
    const lines = fc.array(fc.string({ unit: 'grapheme', maxLength: 40 }).filter((one) => !/[\r\n\ufeff]/.test(one)))
    const property = fc.asyncProperty(lines, fc.constantFrom('lf', 'crlf', 'cr'), async (all, lineEnding) => {
      const content = write(text({ lineEnding }), ['first', ...all])
      const { rows, results } = await read(text({ columnar: true }), content)
      expect(rows.map((row) => row.line)).toEqual(['first', ...all])
      expect(write(text({ lineEnding }), results[0].batch.slice(1))).toEqual(write(text({ lineEnding }), all))
    })
    await fc.assert(property, runs(50))
  })
})

it.each([jsonl(), csv({ header: false }), csv({ header: false, delimiter: '\t', comment: '#', lineEnding: 'crlf' })])(
  'prints many rows of $name as it prints each alone',
  (format) => {
    const kinds = ['string', 'int64', 'int32', 'float64', 'boolean', 'date']
    const times = ['ms', 'us', 'ns'].flatMap((unit) => [`timestamp(${unit})`, `timestamp(${unit}, utc)`])
    const short = {
      string: fc.string({ unit: fc.constantFrom(...'aaaaaaé,"\\ #\t\r\n\x01'), maxLength: 20 }),
      int64: fc.tuple(fc.bigInt({ min: -9n, max: 9n }), fc.bigInt({ min: 0n, max: 18n })).map(([a, b]) => a * 10n ** b),
      float64: fc.tuple(fc.integer(), fc.nat(7)).map(([digits, scale]) => digits / 10 ** scale),
    }
    const tables = fc.tuple(fc.constantFrom(...kinds), fc.constantFrom(...kinds, ...times)).chain(([a, b]) => {
      const schema = parseSchema({ a, 'é"': b })
      const anyValue = (type) => fc.option(fc.oneof(presentValue(type), short[type.kind] ?? presentValue(type)))
      const row = fc.record(Object.fromEntries(schema.fields.map(({ name, type }) => [name, anyValue(type)])))
      return fc.array(row, { minLength: 40, maxLength: 40 }).map((rows) => ColumnBatch.fromRows(schema, rows).slice(1))
    })
    const property = fc.property(tables, (batch) => {
      const alone = Array.from({ length: batch.length }, (_, row) => write(format, batch.slice(row, row + 1)))
      expect(write(format, batch).toString()).toBe(alone.join(''))
    })
    fc.assert(property, runs(150))
  },
)

it('encodes flat Avro records as the general encoder does', () => {
  const logical = (type, logicalType, more = {}) => ({ type, logicalType, ...more })
  const scalar = fc.constantFrom(
    ...['string', 'bytes', 'int', 'long', 'float', 'double', 'boolean'],
    logical('int', 'date'),
    logical('int', 'time-millis'),
    logical('long', 'timestamp-micros'),
    logical('bytes', 'decimal', { precision: 20, scale: 2 }),
    logical('string', 'uuid'),
  )
  const type = scalar.chain((one) => fc.constantFrom(one, [one], ['null', one], [one, 'null']))
  const tables = fc.array(type, { minLength: 1, maxLength: 3 }).chain((types) => {
    const fields = types.map((one, index) => ({ name: `c${index}`, type: one }))
    const shape = rowShapeOf(parseAvroSchema({ type: 'record', name: 'Row', fields }))
    const anyValue = ({ type, nullable }) => (nullable ? fc.option(presentValue(type)) : presentValue(type))
    const row = fc.record(Object.fromEntries(shape.type.fields.map((field) => [field.name, anyValue(field)])))
    return fc.tuple(fc.constant(shape), fc.array(row, { minLength: 40, maxLength: 40 }))
  })
  let flatCount = 0
  const property = fc.property(tables, ([shape, rows]) => {
    const { columns, length } = ColumnBatch.fromRows({ fields: shape.type.fields }, rows).slice(1)
    const records = makeColumn(shape.type, length, { children: columns })
    const flat = encodeFlat(shape, records)
    if (flat === undefined) return
    flatCount++
    const general = new AvroOutput()
    const encode = encoderFor(shape, records, '', general)
    for (let row = 0; row < length; row++) encode(row)
    expect(Buffer.from(flat).toString('hex')).toBe(general.view().toString('hex'))
  })
  fc.assert(property, runs(200))
  expect(flatCount).toBeGreaterThan(50)
})

it('reads a plain Parquet page of many byte arrays, and refuses one whose lengths lie', () => {
  const values = fc.array(fc.uint8Array({ maxLength: 40, size: 'max' }), { minLength: 120, maxLength: 140 })
  const property = fc.property(values, fc.constantFrom(-1, 2 ** 31 - 1, 41), (all, lie) => {
    const page = Buffer.concat(all.flatMap((value) => [Uint8Array.of(value.length, 0, 0, 0), value]))
    const decode = () => readPhysical(new ByteCursor(page), { physical: Physical.bytes }, Encoding.plain, all.length)
    const { bytes, offsets } = decode()
    expect(all.map((_, index) => bytes.slice(offsets[index], offsets[index + 1]))).toEqual(all)
    page.writeInt32LE(lie, page.length - all.at(-1).length - 4)
    expect(decode).toThrow(Overrun)
  })
  fc.assert(property, runs(60))
})
