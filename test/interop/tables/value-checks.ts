import { readdirSync, writeFileSync } from 'node:fs'
import { describe, expect, it } from 'vitest'
import { millrace } from '../../support/cli.js'
import { range } from '../../support/memory.js'

const UUID = 'f79c3e09-677c-4bbd-a479-3f349cb785e7'
const INSTANT = '2024-03-01T10:20:30.080758'

/** By column: its type, a value, and what that reads back as if it is spelled otherwise. */
const TYPES = {
  flag: ['boolean', true],
  i8: ['int8', -128],
  i16: ['int16', -32_768],
  i32: ['int32', -(2 ** 31)],
  i64: ['int64', '-9223372036854775808'],
  u8: ['uint8', 255],
  u16: ['uint16', 65_535],
  u32: ['uint32', 2 ** 32 - 1],
  u64: ['uint64', '18446744073709551615'],
  f32: ['float32', 1.5],
  f64: ['float64', -1e300],
  d9: ['decimal(9, 2)', '-1234567.89'],
  d18: ['decimal(18, 4)', '12345678901234.5678'],
  d38: ['decimal(38, 10)', '-1234567890123456789012345678.0123456789'],
  words: ['string', 'é😀 "x"'],
  bytes: ['binary', 'AP8Q', '00ff10'],
  uid: ['uuid', UUID],
  doc: ['json', { a: [1] }, '{"a":[1]}'],
  born: ['date', '1969-12-31'],
  ms: ['timestamp(ms, utc)', '2024-03-01T10:20:30.080Z', '2024-03-01T10:20:30.080000'],
  us: ['timestamp(us, utc)', `${INSTANT}Z`, INSTANT],
  ns: ['timestamp(ns, utc)', `${INSTANT}000Z`, INSTANT],
  wall: ['timestamp(us)', INSTANT],
  wall_ms: ['timestamp(ms)', '1969-12-31T23:59:59.999', '1969-12-31T23:59:59.999000'],
}

const pick = (part) => Object.fromEntries(Object.entries(TYPES).map(([name, entry]) => [name, part(entry)]))
const [types, written, read, nulls] = [([type]) => type, ([, value]) => value, (entry) => entry.at(-1), () => null].map(
  pick,
)

export function valueChecks(lake) {
  describe.each(['delta', 'iceberg'])('%s', (kind) => {
    it('holds every type, also nested', async () => {
      const table = lake.table(kind, 'types')
      const struct = `struct<${Object.entries(types).map(([name, type]) => `${name}: ${type}`)}>`
      const schema = { ...types, one: struct, many: `list<${struct}>`, pairs: 'map<string, list<uint32>>' }
      const rowsOf = (values) => [
        {
          id: 1,
          ...values,
          one: values,
          many: [values, null, nulls],
          pairs: { a: [2 ** 32 - 1, null], b: null },
          nothing: null,
        },
        { id: 2, ...nulls, one: nulls, many: [], pairs: {}, nothing: null },
        { id: 3, ...nulls, one: null, many: null, pairs: null, nothing: null },
      ]
      await table.copy(rowsOf(written).slice(0, 2), { schema })
      await table.copy(rowsOf(written).slice(2), { schema })
      // Every bound must admit its value for the row to be found.
      const numbers = ['i8', 'i16', 'i32', 'u8', 'u16', 'u32', 'u64', 'f32'].map((name) => `${name} = ${read[name]}`)
      const texts = ['words', 'born', 'wall', 'wall_ms'].map((name) => `${name} = '${read[name]}'`)
      const instants = ['ms', 'us', 'ns'].map((name) => `${name} = '${read[name]}+00:00'`)
      const all = [...numbers, ...texts, ...instants, 'flag = true', 'i64 < 0', 'f64 < 0', `uid = '${UUID}'`]
      const filters = { [all.join(' and ')]: [1], 'u64 is null and nothing is null': [2, 3] }
      await table.expectRows(rowsOf(read), {}, { except: ['pyiceberg'] })
      // pyiceberg turns a null list of structs into an empty one, in its own tables too.
      if (kind === 'iceberg')
        expect(await table.read('pyiceberg')).toEqual(rowsOf(read).map((row) => ({ ...row, many: row.many ?? [] })))
      await table.expectFiltered(filters)
      // delta-rs takes a number with a point for a float, which equals few decimals.
      const decimals = (engine) =>
        ['d9', 'd18', 'd38'].map(
          (name) => `${name} = ${engine === 'delta-rs' ? `cast('${read[name]}' as ${types[name]})` : read[name]}`,
        )
      for (const engine of table.readers)
        await table.expectFiltered({ [decimals(engine).join(' and ')]: [1] }, [engine])
      await table.expectFiltered({ 'one.u32 = 4294967295': [1], 'one.d9 is null': [2, 3] }, table.readers.slice(1))
    })

    it('holds times of day, and refuses nanoseconds that it would lose', async () => {
      const table = lake.table(kind, 'times')
      const schema = { ms: 'time(ms)', ns: 'time(ns)', fine: 'timestamp(ns, utc)' }
      await table.copy([{ id: 1, ms: '10:20:30.123', ns: '23:59:59.999999' }], { schema })
      await expect(table.copy([{ id: 2, fine: `${INSTANT}001Z` }], { schema })).rejects.toThrow(/fine/)
      const row = {
        id: 1,
        ms: kind === 'delta' ? '10:20:30.123' : '10:20:30.123000',
        ns: '23:59:59.999999',
        fine: null,
      }
      // Spark has no type for Iceberg's `time`.
      await table.expectRows([row], { "ns = '23:59:59.999999'": [1] }, { except: ['spark'] })
    })

    it('keeps names with spaces and upper case, and Spark appends to them', async () => {
      const table = lake.table(kind, 'names')
      const rowOf = (id) => ({
        id,
        'First Name': `n${id}`,
        'a.b,(c)=é': id,
        'The Place': `p ${id}`,
        Inner: { 'X y': id },
      })
      await table.copy([rowOf(1)], { partitionBy: ['The Place'] })
      await table.expectRows([rowOf(1)])
      await table.spark("insert into $t values (2, 'n2', 2, 'p 2', named_struct('X y', 2))")
      await table.copy([rowOf(3)], { partitionBy: ['The Place'] })
      await table.expectRows([1, 2, 3].map(rowOf))
      await table.expectFiltered({ '"First Name" = \'n3\' and "The Place" = \'p 3\'': [3] }, table.readers.slice(0, -1))
      await table.expectFiltered({ "`First Name` = 'n3' and `The Place` = 'p 3' and `a.b,(c)=é` = 3": [3] }, ['spark'])
    })

    it('gains columns, nested ones too, and wider types', async () => {
      const table = lake.table(kind, 'evolved')
      const tableProperties = kind === 'delta' ? { 'delta.enableTypeWidening': 'true' } : {}
      const first = { id: 1, s: { a: 1 }, l: [{ x: 1 }], n: 1, f: 1.5, d: '1.25' }
      await table.copy([first], { schema: { n: 'int32', f: 'float32', d: 'decimal(5, 2)' }, tableProperties })
      const second = {
        id: 2,
        s: { a: 2, b: { c: 'new' } },
        l: [{ x: 2, y: true }],
        n: 2 ** 40,
        f: 0.1,
        d: '1234567890123.25',
        late: 'x',
      }
      await table.copy([second], { schema: { d: 'decimal(15, 2)' }, name: 'wider' })
      const rows = [{ ...first, s: { a: 1, b: null }, l: [{ x: 1, y: null }], late: null }, second]
      const filters = { 'n = 1 and f = 1.5 and d = 1.25 and late is null': [1], "n > 5000000000 and late = 'x'": [2] }
      // delta-rs refuses type widening.
      await table.expectRows(rows, filters, { except: ['delta-rs'] })
    })

    it('has bounds that span row groups, and that admit a long string and the last microsecond', async () => {
      const table = lake.table(kind, 'bounds')
      const long = `zz${'\u{10FFFF}'.repeat(2500)}`
      const schema = { ts: 'timestamp(us, utc)' }
      const special = { 150000: { n: 1000 }, 160000: { ts: `${INSTANT}Z` }, 200005: { s: long } }
      const rowOf = (id) => ({ id, n: 1, s: 'a', ts: '2024-01-01T00:00:00Z', ...special[id] })
      const tableProperties = kind === 'delta' ? { 'delta.checkpointInterval': '1' } : {}
      await table.copy(range(0, 200_010).map(rowOf), { schema, tableProperties })
      const groups = `select count(distinct row_group_id) as n from parquet_metadata('${table.folder}/**/part-*.parquet')`
      expect(await table.duckdb(groups)).toEqual([{ n: 3 }])
      const filters = { 'n = 1000': [150_000], [`ts = '${INSTANT}+00:00'`]: [160_000], [`s = '${long}'`]: [200_005] }
      await table.expectFiltered(filters)
      if (kind !== 'delta') return
      await table.copy([rowOf(0)], { schema })
      expect(readdirSync(`${table.folder}/_delta_log`).join()).toContain('1.checkpoint.parquet')
      await table.expectFiltered(filters)
    })

    it('loses no NaN or infinity to pruning', async () => {
      const table = lake.table(kind, 'nan')
      for (const values of [
        [1, 'NaN'],
        [1, 'Infinity', '-Infinity'],
      ])
        await table.copy(
          values.map((x, index) => ({ id: values.length * 10 + index, x })),
          { schema: { x: 'float64' } },
        )
      await table.expectRows(
        [1, 'NaN', 1, 'Infinity', '-Infinity'].map((x, index) => ({ id: index < 2 ? 20 + index : 28 + index, x })),
        { 'x < 0': [32] },
      )
      for (const engine of table.readers) {
        // Only for pyiceberg is NaN not greater than every number.
        await table.expectFiltered({ 'x > 5': engine === 'pyiceberg' ? [31] : [21, 31] }, [engine])
      }
    })
  })

  it('puts the last microsecond of 1969 into period -1 in any zone, and refuses a truncation that would wrap', async () => {
    const table = lake.table('iceberg', 'edges')
    const ts = '1969-12-31T23:59:59.999999'
    writeFileSync(`${table.inbox}/in.csv`, `id,a,b,c,d\n1${`,${ts}Z`.repeat(4)}\n`)
    const flags = ['--to', 'iceberg', '--partition-by', 'year(a),month(b),day(c),hour(d)']
    await millrace(['copy', `${table.inbox}/in.csv`, table.path, ...flags], { env: { TZ: 'Asia/Kolkata' } })
    expect(await table.spark('select partition.* from $t.files')).toEqual([
      { a_year: -1, b_month: -1, c_day: '1969-12-31', d_hour: -1 },
    ])
    await table.expectRows([{ id: 1, a: ts, b: ts, c: ts, d: ts }])
    // DuckDB prunes months and days before 1970 wrongly, whoever wrote them.
    const where = [...'abcd'].map((name) => `${name} = '${ts}+00:00'`).join(' and ')
    await table.expectFiltered({ [where]: [1] }, ['millrace', 'pyiceberg', 'spark'])
    const wrapping = lake
      .table('iceberg', 'wrapping')
      .copy([{ n: -(2 ** 31) }], { schema: { n: 'int32' }, partitionBy: ['truncate(10000, n)'] })
    await expect(wrapping).rejects.toThrow(/truncating -2147483648/)
  })
}
