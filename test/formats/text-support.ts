import { it } from 'vitest'
import { ColumnBatch, recordsOf } from '../../src/records/batch.js'
import { ByteBuffer } from '../../src/records/byte-buffer.js'
import { Decimal } from '../../src/records/decimal.js'
import { stringifyJson } from '../../src/records/json-text.js'
import { formatType, parseSchema } from '../../src/records/schema-text.js'
import { LocalDate, Timestamp } from '../../src/records/temporal.js'
import { formatContract } from '../../src/testing/index.js'

let versions = 0

export function inputOf(content, chunkBytes = 65_536) {
  const bytes = Buffer.from(content)
  return {
    path: 'in/sample',
    version: `${versions++}`,
    async *open(offset) {
      for (let at = offset; at < bytes.length; at += chunkBytes) yield Buffer.from(bytes.subarray(at, at + chunkBytes))
    },
  }
}

/** Reads text, bytes or an input. `schema` is a definition of declared types. */
export async function read(format, content, { chunkBytes, schema, ...request } = {}) {
  const input = content.open ? content : inputOf(content, chunkBytes)
  const results = []
  const guesses = {}
  const onDetected = (found) => Object.assign(guesses, found)
  const whole = { start: 0, end: Infinity, declared: schema && parseSchema(schema), onDetected }
  for await (const result of format.readStream(input, { ...whole, ...request })) results.push(result)
  const rows = results.flatMap((result) => [...recordsOf(result.batch)])
  const bad = results.flatMap((result) => result.bad ?? [])
  const fields = results.at(-1)?.batch.schema?.fields ?? []
  return {
    results,
    rows,
    guesses,
    /** Rows as exact JSON, which is shorter to compare than dates and decimals. */
    lines: rows.map((row) => stringifyJson(row)),
    types: Object.fromEntries(fields.map(({ name, type }) => [name, formatType(type)])),
    errors: bad.map(({ error }) => error.message),
    raws: bad.map(({ raw }) => Buffer.from(raw).toString('latin1')),
    warnings: Object.keys(guesses).flatMap((key) => (key.startsWith('warning') ? guesses[key] : [])),
  }
}

/** Writes records as one file, as columns if there is a schema. */
export function write(format, records, definition = undefined) {
  const schema = definition && parseSchema(definition)
  const out = new ByteBuffer()
  const encoder = format.createEncoder(schema)
  encoder.header?.(out)
  encoder.encode(schema ? ColumnBatch.fromRows(schema, records) : records, out, 0)
  encoder.footer?.(out)
  return out.view()
}

export function itKeepsTheContract(label, options) {
  for (const { name, run } of formatContract(options)) it(`${label} ${name}`, run)
}

export const AWKWARD_SCHEMA = {
  id: 'int64',
  note: 'string',
  ratio: 'float64',
  price: 'decimal(20, 2)',
  day: 'date',
  at: 'timestamp(ns, utc)',
  flag: 'boolean',
}

const NOTES = [
  'plain',
  '',
  null,
  'a,b',
  'say "hi"',
  'two\nlines',
  '1,"fake"\r\n2,row',
  ' padded ',
  'NA',
  'é😀',
  '\t',
  '\\',
]

export const AWKWARD_ROWS = [
  ...NOTES.map((note, index) => ({
    id: [9007199254740993n, -9223372036854775808n, 9223372036854775807n][index] ?? index,
    note,
    ratio: [1, 0.1 + 0.2, 1e-300, null][index % 4],
    price: new Decimal(123456789012345678n >> BigInt(index * 5), 2),
    day: new LocalDate(index * 5000 - 20_000),
    at: new Timestamp(1_769_853_600_123_456_789n * BigInt(index % 3 ? 1 : -1)),
    flag: index % 2 === 0,
  })),
  Object.fromEntries(Object.keys(AWKWARD_SCHEMA).map((name) => [name, null])),
]

const KINDS = ['insert', 'update_before', 'update_after', 'delete', 'update_after', 'update_before']

/** Updates come whole, and as halves. */
export const CHANGE_ROWS = AWKWARD_ROWS.map((row, index) => ({ row_kind: KINDS[index % KINDS.length], ...row }))
export const CHANGE_SCHEMA = { row_kind: 'string', ...AWKWARD_SCHEMA }
