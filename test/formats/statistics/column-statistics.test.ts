import { readFileSync } from 'node:fs'
import fc from 'fast-check'
import { describe, expect, it } from 'vitest'
import { orc } from '../../../formats/orc/index.js'
import { parquet } from '../../../formats/parquet/index.js'
import { ColumnBatch } from '../../../src/records/batch.js'
import { Decimal } from '../../../src/records/decimal.js'
import { storeScalar } from '../../../src/records/scalars.js'
import { childFields, isNested } from '../../../src/records/schema.js'
import { parseSchema } from '../../../src/records/schema-text.js'
import { duckdb } from '../../support/duckdb.js'
import { tempFolder } from '../../support/temp.js'
import { anyTable, inputFile, PATH, plain, writeBatches } from '../bulk-support.js'

/** Of a file with a block for each group of rows, written by a restored writer after every block. */
async function statisticsOf(format, schema, groups) {
  let writer = format.createBulkWriter({ path: PATH, schema })
  for (const rows of groups) {
    await writer.writeBlock(ColumnBatch.fromRows(schema, rows))
    writer = format.createBulkWriter({ path: PATH, schema, restore: plain(writer.snapshot()) })
  }
  await writer.finish()
  return writer.statistics()
}

async function copiedStatistics(schema, content) {
  const writer = parquet().createBulkWriter({ path: PATH, schema })
  for await (const block of writer.copyBlocks(inputFile(content), 1)) expect(block.bytes).toBeDefined()
  await writer.finish()
  return writer.statistics()
}

/** Each scalar column below `field`, with its values that are not null. */
function leavesOf({ name, type }, cells, above = [], isRepeated = false) {
  const [path, values] = [[...above, name], cells.filter((cell) => cell !== null)]
  if (!isNested(type)) return [{ path, type, values, isRepeated }]
  return childFields(type).flatMap((child) => {
    const cellsOf = (value) =>
      type.kind === 'struct' ? [value[child.name]] : [...(child.name === 'key' ? value.keys() : value.values())]
    return leavesOf(child, values.flatMap(cellsOf), path, isRepeated || type.kind !== 'struct')
  })
}

/** Something that `<` orders as the type does. */
function rank(type, value) {
  const stored = storeScalar(type, value)
  expect(stored).toBeDefined()
  if (type.kind === 'decimal') return Decimal.fromBytes(stored, 0).unscaled
  if (type.kind === 'float32') return Math.fround(stored)
  return typeof stored === 'string' || stored instanceof Uint8Array ? Buffer.from(stored).toString('hex') : stored
}

function checkAgainstRows(statistics, { fields }, rows, mayLackBounds) {
  expect(plain(statistics)).toStrictEqual(statistics)
  const leaves = fields.flatMap((field) =>
    leavesOf(
      field,
      rows.map((row) => row[field.name]),
    ),
  )
  expect(statistics.map(({ path }) => path)).toEqual(leaves.map(({ path }) => path))
  for (const [index, { type, values, isRepeated }] of leaves.entries()) {
    const { valueCount, nullCount, min, max } = statistics[index]
    expect(valueCount - (nullCount ?? 0)).toBe(values.length)
    if (!isRepeated) expect([valueCount, nullCount]).toEqual([rows.length, rows.length - values.length])
    if (values.length === 0 || type.kind === 'json' || values.some(Number.isNaN)) {
      expect([min, max]).toEqual([undefined, undefined])
    } else if (min !== undefined || !mayLackBounds(type, values)) {
      const ranks = values.map((value) => rank(type, value))
      const [low, high] = [rank(type, min), rank(type, max)]
      expect(ranks.filter((value) => value < low || value > high)).toEqual([])
      const mayBeCut = typeof low === 'string' && ranks.some((hex) => hex.length > 128)
      if (!mayBeCut) expect([ranks.includes(low), ranks.includes(high)]).toEqual([true, true])
    }
  }
}

const inThree = (rows) => [rows.slice(0, 1), rows.slice(1, 5), rows.slice(5)]
const never = () => false
const unknownToOrc = ({ kind }, values) =>
  kind === 'binary' ||
  kind === 'uuid' ||
  (kind.startsWith('float') && !Number.isFinite(values.reduce((sum, value) => sum + Math.abs(value), 0)))

describe.each([
  ['Parquet', parquet(), never],
  ['ORC', orc(), unknownToOrc],
])('the statistics of a written %s file', (name, format, mayLackBounds) => {
  it('agree with its rows', async () => {
    const property = fc.asyncProperty(anyTable, async ({ schema, rows }) => {
      fc.pre(name !== 'ORC' || !/"precision":(39|[4-6]\d)/.test(JSON.stringify(schema)))
      checkAgainstRows(await statisticsOf(format, schema, inThree(rows)), schema, rows, mayLackBounds)
    })
    await fc.assert(property, { seed: 11, numRuns: 300 })
  })

  it('are spelled as documented, with field ids', async () => {
    const schema = parseSchema({
      big: 'int64 id 7',
      zero: 'float64',
      price: 'decimal(9, 2)',
      seen: 'timestamp(us, utc)',
      text: 'string',
      flags: 'list<boolean id 9> id 8',
    })
    const rows = [
      { big: 2n ** 53n + 1n, zero: 0, price: '1.50', seen: '2026-01-01T00:00:00.000001Z', text: '😀', flags: [true] },
      { big: -1, zero: -0, price: '-2', seen: null, text: '\uffff', flags: [false] },
    ]
    expect(await statisticsOf(format, schema, inThree(rows))).toMatchObject([
      { path: ['big'], id: 7, valueCount: 2, nullCount: 0, min: -1, max: '9007199254740993' },
      { min: '-0.0', max: 0 },
      { min: '-2.00', max: '1.50' },
      { nullCount: 1, min: rows[0].seen, max: rows[0].seen },
      { min: '\uffff', max: '😀' },
      { path: ['flags', 'element'], id: 9, valueCount: 2, min: false, max: true },
    ])
  })

  it('cut long text to bounds', async () => {
    const text = 'é'.repeat(500)
    const [{ min, max }] = await statisticsOf(format, parseSchema({ text: 'string' }), [[{ text }]])
    expect([min < text, max > text, min.length + max.length < 200]).toEqual([true, true, true])
  })
})

describe('the statistics of copied Parquet row groups', () => {
  it('agree with their rows', async () => {
    const property = fc.asyncProperty(anyTable, async ({ schema, rows }) => {
      const batches = inThree(rows).map((group) => ColumnBatch.fromRows(schema, group))
      checkAgainstRows(
        await copiedStatistics(schema, await writeBatches(parquet(), schema, batches)),
        schema,
        rows,
        never,
      )
    })
    await fc.assert(property, { seed: 12, numRuns: 100 })
  })

  it("leave out another writer's float bounds, which may hide NaN", async () => {
    const path = `${tempFolder()}/other.parquet`
    await duckdb(`COPY (SELECT range AS n, range::DOUBLE AS x FROM range(5)) TO '${path}'`)
    expect(await copiedStatistics(parseSchema({ n: 'int64', x: 'float64' }), readFileSync(path))).toEqual([
      { path: ['n'], valueCount: 5, nullCount: 0, min: 0, max: 4 },
      { path: ['x'], valueCount: 5, nullCount: 0 },
    ])
  })
})
