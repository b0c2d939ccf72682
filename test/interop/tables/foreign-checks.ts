// Tables that other engines have made.
import { readdirSync } from 'node:fs'
import { expect, it } from 'vitest'
import { clean, compact } from '../../../src/index.js'

const properties = (entries) =>
  `tblproperties (${Object.entries(entries).map(([key, value]) => `'${key}' = '${value}'`)})`

export function deltaChecks(lake) {
  it.each(['name', 'id'])('appends under column mapping by %s, after a rename and a drop', async (mode) => {
    const table = lake.table('delta', `mapped_${mode}`)
    await table.spark(
      `create table $t using delta partitioned by (p) ${properties({ 'delta.columnMapping.mode': mode })}
        as select 1 as id, 'a' as p, 'x' as old, 7 as gone, array(named_struct('a', 1)) as l, map('k', named_struct('v', 1)) as m`,
      'alter table $t rename column old to name',
      'alter table $t drop column gone',
    )
    const row = { id: 2, p: 'b', name: 'y', l: [{ a: 2, b: 'new' }], m: { k: { v: 2 } }, gone: 'again' }
    await table.copy([row], { schema: { m: 'map<string, struct<v: int32>>' } })
    const first = { id: 1, p: 'a', name: 'x', l: [{ a: 1, b: null }], m: { k: { v: 1 } }, gone: null }
    const filters = { "name = 'y' and gone = 'again'": [2] }
    await table.expectRows([first, row], { "p = 'b'": [2] }, { except: ['duckdb'] })
    // DuckDB reads a mapped partition column as null, whoever wrote it.
    await table.expectFiltered(filters, ['duckdb', 'delta-rs'])
    if (mode === 'name') return
    // Spark checks that the ids are unique and within the recorded maximum.
    await table.spark('alter table $t add column theirs int')
    expect(await table.read('millrace', { columns: ['id', 'gone', 'theirs'] })).toContainEqual({
      id: 2,
      gone: 'again',
      theirs: null,
    })
  })

  it('appends and checkpoints under deletion vectors, in-commit timestamps, v2 checkpoints and a change feed', async () => {
    const table = lake.table('delta', 'features')
    const features = {
      'delta.enableDeletionVectors': true,
      'delta.enableInCommitTimestamps': true,
      'delta.enableChangeDataFeed': true,
      'delta.checkpointPolicy': 'v2',
      'delta.checkpointInterval': 2,
    }
    await table.spark(`create table $t using delta ${properties(features)} as select id from range(0, 3)`)
    await table.copy([{ id: 3 }, { id: 4 }])
    await table.spark('delete from $t where id in (1, 3)')
    for (const id of [5, 6]) await table.copy([{ id }])
    const log = readdirSync(`${table.folder}/_delta_log`).join()
    expect(log).toMatch(/02\.checkpoint\.[\da-f-]{36}\.json/)
    expect(log).toMatch(/04\.checkpoint\.parquet/)
    await table.expectRows(
      [0, 2, 4, 5, 6].map((id) => ({ id })),
      { 'id > 2': [4, 5, 6] },
    )

    await compact(table.location)
    await table.copy([{ id: 7 }], { mode: 'overwrite-all' })
    const changes =
      await table.spark(`select _commit_version as version, _change_type as kind, sort_array(collect_list(id)) as ids
      from table_changes('$t', 3) group by all order by all`)
    expect(changes).toEqual([
      { version: 3, kind: 'insert', ids: [5] },
      { version: 4, kind: 'insert', ids: [6] },
      { version: 6, kind: 'delete', ids: [0, 2, 4, 5, 6] },
      { version: 6, kind: 'insert', ids: [7] },
    ])
    const [, { timestamp }] = await table.spark('describe history $t limit 2')
    expect(await table.read('millrace', { at: new Date(`${timestamp}Z`) })).toHaveLength(5)
  })

  it('appends to widened types, widens further, and keeps NOT NULL', async () => {
    const table = lake.table('delta', 'widened')
    await table.spark(
      `create table $t (id int not null, n short, d int, s struct<a: int not null>) using delta ${properties({ 'delta.enableTypeWidening': true })}`,
      'insert into $t values (1, 1, 1, struct(1))',
      'alter table $t alter column d type decimal(12, 2)',
    )
    await table.copy([{ id: 2, n: 2 ** 40, d: 2.5, s: { a: 2 } }])
    await expect(table.copy([{ id: null, n: 3 }], { name: 'top' })).rejects.toThrow(/"id"/)
    await expect(table.copy([{ id: 3, s: { a: null } }], { name: 'nested' })).rejects.toThrow(/"s\.a"/)
    await expect(table.copy([{ n: 3 }], { name: 'absent' })).rejects.toThrow(/"id"/)
    const rows = [
      { id: 1, n: 1, d: '1.00', s: { a: 1 } },
      { id: 2, n: 2 ** 40, d: '2.50', s: { a: 2 } },
    ]
    await table.expectRows(rows, { 'n > 40000': [2] }, { except: ['delta-rs'] })
  })

  it.each([
    ['checkConstraints', `(id int) using delta ${properties({ 'delta.constraints.positive': 'id > 0' })}`],
    ['rowTracking', `(id int) using delta ${properties({ 'delta.enableRowTracking': true })}`],
    ['clustering', '(id int) using delta cluster by (id)'],
  ])('refuses to write under %s, and still reads', async (feature, definition) => {
    const table = lake.table('delta', feature)
    await table.spark(`create table $t ${definition}`)
    await expect(table.copy([{ id: 1 }])).rejects.toThrow(feature)
    expect(await table.read('millrace')).toEqual([])
    expect(readdirSync(table.folder)).toEqual(['_delta_log'])
  })

  // Spark's SQL makes generated columns only in a catalog.
  it('refuses to write a generated column', async () => {
    const table = lake.table('delta', 'generated')
    await table.python(
      "twice = deltalake.Field('twice', 'long', metadata={'delta.generationExpression': 'id * 2'})",
      "deltalake.DeltaTable.create(table['path'], deltalake.Schema([deltalake.Field('id', 'long'), twice]))",
    )
    await expect(table.copy([{ id: 1 }])).rejects.toThrow('generatedColumns')
  })

  it("compacts and checkpoints after Spark's checkpoint in parts, which has statistics only as structs", async () => {
    const table = lake.table('delta', 'parts')
    const settings = {
      'delta.checkpointInterval': 1,
      'delta.checkpoint.writeStatsAsJson': false,
      'delta.checkpoint.writeStatsAsStruct': true,
      'delta.enableDeletionVectors': true,
    }
    await table.spark(
      'set spark.databricks.delta.checkpoint.partSize = 2',
      `create table $t using delta ${properties(settings)} as select id, timestamp '1500-03-01 10:20:30.080758' as ts from range(0, 4, 1, 2)`,
      'delete from $t where id = 1',
      'reset spark.databricks.delta.checkpoint.partSize',
    )
    expect(readdirSync(`${table.folder}/_delta_log`).join()).toMatch(/1\.checkpoint\.0+2\.0+\d\.parquet/)
    const rowOf = (id) => ({ id, ts: '1500-03-01T10:20:30.080758' })
    await table.copy([{ id: 4, ts: `${rowOf(4).ts}Z` }])
    await table.expectFiltered({ 'id < 3': [0, 2] })
    await table.spark('delete from $t where id = 2')
    await compact(table.location)
    await table.expectRows([0, 3, 4].map(rowOf))
  })

  it('spells partition values of every type as Spark does', async () => {
    const table = lake.table('delta', 'partition_types')
    const values = { flag: true, n: -1, x: 1e21, d: '-0.50', born: '1969-12-31', wall: '2024-03-01T10:20:30.000001' }
    await table.spark(`create table $t using delta partitioned by (${Object.keys(values)}) as select 1 as id, true as flag,
      -1 as n, 1e21 as x, cast(-0.5 as decimal(5, 2)) as d, date '1969-12-31' as born, timestamp_ntz '${values.wall}' as wall`)
    const nulls = Object.fromEntries(Object.keys(values).map((name) => [name, null]))
    await table.copy([{ id: 2, ...values }], { mode: 'overwrite' })
    await table.copy([{ id: 3, ...nulls }])
    await table.expectRows(
      [
        { id: 2, ...values },
        { id: 3, ...nulls },
      ],
      { [`d = -0.50 and n = -1 and wall = '${values.wall}'`]: [2] },
    )
  })
}

const SOURCES = {
  i: ['int', -17, ['bucket(97, i)', 'truncate(10, i)']],
  l: ['bigint', -(2 ** 40) - 1, ['bucket(97, l)', 'truncate(1000, l)', 'l']],
  // pyiceberg cannot read Spark's manifests if two partition fields have the same decimal type.
  d: ['decimal(9, 2)', '-10.65', ['bucket(97, d)', 'truncate(50, d)']],
  wide: ['decimal(38, 4)', '123456789012345678901234567890.1234', ['bucket(97, wide)', 'wide']],
  s: ['string', 'é😀/ b%', ['bucket(97, s)', 'truncate(2, s)', 's']],
  born: ['date', '1969-12-31', ['bucket(97, born)', 'year(born)', 'born']],
  paid: ['date', '2024-02-29', ['month(paid)']],
  ts: ['timestamp', '2024-03-01T10:20:30.080758', ['bucket(97, ts)', 'hour(ts)', 'ts']],
  wall: ['timestamp_ntz', '1969-12-31T23:59:59.999999', ['bucket(97, wall)', 'day(wall)', 'wall']],
  flag: ['boolean', true, ['flag']],
  x: ['double', 0.1, ['x']],
}

export function icebergChecks(lake) {
  it.each([
    ['iceberg', 2],
    ['rest', 3],
  ])("appends to Spark's %s table of version %i, whose partitioning evolves", async (kind, version) => {
    const table = lake.table(kind, `v${version}`)
    await table.spark(
      `create table $t (s struct<a: int, b: string>, id int not null, old string, p string) using iceberg partitioned by (p)
        ${properties({ 'format-version': version, 'write.delete.mode': 'merge-on-read' })}`,
      "insert into $t values (struct(1, 'b1'), 1, 'n1', 'a')",
      'alter table $t rename column old to name',
    )
    const rowOf = (id) => ({ s: { a: id, b: `b${id}` }, id, name: `n${id}`, p: 'a' })
    await table.copy([2, 3].map(rowOf))
    await table.spark(
      'alter table $t add partition field bucket(4, id)',
      'alter table $t drop partition field p',
      'delete from $t where id = 2',
    )
    await table.copy([4, 5].map(rowOf))
    await expect(table.copy([{ id: null }], { name: 'nulls' })).rejects.toThrow(/"id"/)
    await table.expectRows([1, 3, 4, 5].map(rowOf), { "p = 'a' and id in (2, 3, 5)": [3, 5] })

    const snapshots = await table.spark(
      'select string(snapshot_id) as id, string(parent_id) as parent from $t.snapshots order by committed_at',
    )
    expect(snapshots.map(({ parent }) => parent)).toEqual([null, ...snapshots.slice(0, -1).map(({ id }) => id)])
    expect(snapshots.some(({ id }) => BigInt(id) > 2n ** 53n)).toBe(true)
    if (version === 3) {
      await table.spark("insert into $t values (null, 6, 'n6', 'a')")
      expect(await table.spark('select count(distinct _row_id) as n from $t')).toEqual([{ n: 5 }])
    }
  })

  it('finds the same partition values as Spark, under every transform', async () => {
    const table = lake.table('rest', 'transforms')
    const columns = Object.entries(SOURCES)
    const values = Object.fromEntries(columns.map(([name, [, value]]) => [name, value]))
    const nulls = Object.fromEntries(columns.map(([name]) => [name, null]))
    await table.spark(
      `create table $t (id int, ${columns.map(([name, [type]]) => `${name} ${type}`)}) using iceberg
        partitioned by (${columns.flatMap(([, [, , terms]]) => terms)})`,
      `insert into $t values (1, ${columns.map(([, [type, value]]) => `cast('${value}' as ${type})`)}), (2, ${columns.map(() => 'null')})`,
    )
    await table.copy([
      { id: 3, ...values, ts: `${values.ts}Z` },
      { id: 4, ...nulls },
    ])
    expect(await table.spark('select record_count from $t.partitions')).toEqual([
      { record_count: 2 },
      { record_count: 2 },
    ])
    const rows = [values, nulls, values, nulls].map((row, index) => ({ id: index + 1, ...row }))
    const where = `i = -17 and s = '${values.s}' and born = '${values.born}' and ts = '${values.ts}+00:00'`
    await table.expectRows(rows, { [where]: [1, 3], 'l is null': [2, 4] })
    // DuckDB fails on the bounds of a negative decimal partition, whoever wrote them.
    await table.expectFiltered({ 'd = -10.65': [1, 3] }, ['millrace', 'pyiceberg', 'spark'])
    await table.copy([{ id: 5, ...values, ts: `${values.ts}Z` }], { mode: 'overwrite' })
    await table.expectFiltered({ 'id > 0': [2, 4, 5] })
  })

  it("appends to pyiceberg's table with renumbered ids, required elements and transforms of bytes and UUIDs", async () => {
    const table = lake.table('rest', 'python')
    const uid = 'f79c3e09-677c-4bbd-a479-3f349cb785e7'
    await table.python(
      'import uuid',
      'from pyiceberg.schema import Schema',
      'from pyiceberg.transforms import BucketTransform',
      'from pyiceberg.types import *',
      "schema = Schema(NestedField(1, 's', StructType(NestedField(2, 'a', LongType(), True))), NestedField(3, 'id', LongType(), True),",
      "  NestedField(4, 'l', ListType(5, LongType(), True)), NestedField(6, 'b', BinaryType()), NestedField(7, 'uid', UUIDType()))",
      "catalog = catalog_of(table['catalog'])",
      "catalog.create_namespace_if_not_exists('db')",
      "with catalog.create_table(table['name'], schema).update_spec() as spec:",
      "  spec.add_field('b', BucketTransform(97), 'b1').add_field('uid', BucketTransform(97))",
      `row = {'s': {'a': 1}, 'id': 1, 'l': [1], 'b': b'\\x00\\xff\\x10', 'uid': uuid.UUID('${uid}').bytes}`,
      't().append(pa.Table.from_pylist([row], t().schema().as_arrow()))',
    )
    const rowOf = (id) => ({ s: { a: id }, id, l: [id], b: '00ff10', uid })
    await table.copy([{ ...rowOf(2), b: 'AP8Q' }], { schema: { b: 'binary' } })
    await expect(table.copy([{ id: 3, l: [3, null] }], { name: 'nulls' })).rejects.toThrow(/"l/)
    await table.expectRows([1, 2].map(rowOf))
    // DuckDB looks for a UUID in the wrong bucket, whoever wrote it. pyiceberg cannot compare those in its own file.
    await table.expectFiltered({ [`uid = '${uid}' and id = 2`]: [2] }, ['millrace', 'pyiceberg', 'spark'])
    expect(await table.spark('select record_count from $t.partitions')).toEqual([{ record_count: 2 }])
  })

  it.each([2, 3])(
    "merges Spark's manifests of version %i, overwrites beside its deletes, and expires around its tag",
    async (version) => {
      const table = lake.table('rest', `merged${version}`)
      const settings = {
        'format-version': version,
        'write.delete.mode': 'merge-on-read',
        'commit.manifest.min-count-to-merge': 2,
        'history.expire.max-snapshot-age-ms': 0,
      }
      await table.spark(
        `create table $t using iceberg partitioned by (p) ${properties(settings)} as select id, id % 2 as p from range(6)`,
        'alter table $t create tag first',
        'delete from $t where id in (0, 1)',
      )
      await table.call('compute_table_stats')
      const rowIds = () =>
        version === 3 ? table.spark('select id, _row_id from $t where id in (2, 4) order by id') : []
      const before = await rowIds()
      const rowsOf = (...ids) => ids.map((id) => ({ id, p: id % 2 }))
      for (const id of [6, 7, 8]) await table.copy(rowsOf(id))
      await table.copy(rowsOf(9), { mode: 'overwrite' })
      await clean({ destination: table.path, catalog: table.catalog })
      await table.expectRows(rowsOf(2, 4, 6, 8, 9), { 'p = 0 and id < 5': [2, 4] })
      expect(await rowIds()).toEqual(before)
      expect(await table.spark("select sum(id) as total from $t version as of 'first'")).toEqual([{ total: 15 }])
      expect(await table.read('millrace', { at: 'first' })).toHaveLength(6)
      const totals = ['records', 'data-files', 'delete-files'].map(
        (name) => `int(summary['total-${name}']) as \`${name}\``,
      )
      expect(await table.spark(`select ${totals} from $t.snapshots order by committed_at desc limit 1`)).toEqual(
        await table.spark(
          'select sum(record_count) filter (where content = 0) as records, count_if(content = 0) as `data-files`, count_if(content > 0) as `delete-files` from $t.files',
        ),
      )
      await table.call('rewrite_manifests')
      await table.spark('delete from $t where id in (2, 6)')
      await table.copy(rowsOf(10))
      await table.expectFiltered({ 'id >= 0': [4, 8, 9, 10] })
    },
  )

  it('promotes the sources of partitions, and appends after Spark has dropped one', async () => {
    const table = lake.table('iceberg', 'promoted')
    await table.spark(
      `create table $t (id int, n int, f float, d decimal(5, 2), s struct<k: string>) using iceberg
        partitioned by (n, bucket(7, n), f, d, s.k) ${properties({ 'commit.manifest.min-count-to-merge': 2 })}`,
      "insert into $t values (1, 1, 1.5, 1.25, struct(''))",
    )
    const rows = [
      { id: 1, n: 1, f: 1.5, d: '1.25', s: { k: '' } },
      { id: 2, n: 2 ** 40, f: 0.1, d: '1234567890123.25', s: { k: '' } },
    ]
    await table.copy([rows[1]], { schema: { d: 'decimal(15, 2)' } })
    await table.expectRows(rows, { 'n = 1': [1], [`n = ${2 ** 40}`]: [2] })
    await table.spark('alter table $t drop partition field f')
    await compact(table.location)
    await table.expectRows(rows, { 'n = 1': [1] })
    await table.spark('alter table $t drop column f')
    await table.copy([{ id: 3 }], { name: 'later' })
    await table.expectFiltered({ 'id > 0': [1, 2, 3] })
  })

  it('writes nanoseconds into a table of version 3', async () => {
    const table = lake.table('rest', 'nanos')
    await table.spark(`create table $t (id int) using iceberg ${properties({ 'format-version': 3 })}`)
    await table.copy([{ id: 1, fine: '2024-03-01T10:20:30.080758001' }], { schema: { fine: 'timestamp(ns)' } })
    expect(
      await table.read('duckdb', {
        select: "replace(fine::text, ' ', 'T') as fine",
        where: "fine > '2024-03-01 10:20:30.080758'",
      }),
    ).toEqual([{ fine: '2024-03-01T10:20:30.080758001' }])
    expect(await table.python("result = t().scan().to_arrow()['fine'].cast('int64').to_pylist()")).toEqual([
      '1709288430080758001',
    ])
  })

  it.each(['orc', 'avro'])('reads, appends to and compacts a table of %s files with deletes', async (format) => {
    const table = lake.table('iceberg', format)
    await table.spark(
      `create table $t using iceberg ${properties({ 'write.format.default': format, 'write.delete.mode': 'merge-on-read' })} as
        select int(id) as id, timestamp '2024-03-01 10:20:30.080758' as ts, timestamp_ntz '1969-12-31 23:59:58.5' as wall, 1.25 as d,
          named_struct('old', id, 'x y', 1) as s, array(id) as l, map(1, 'a') as m, x'00ff' as b, date '1969-12-31' as born from range(3)`,
      'alter table $t rename column s.old to a',
      'alter table $t alter column id type bigint',
      'delete from $t where id = 1',
    )
    await table.copy([{ id: 3 }])
    const rows = await table.read('spark')
    expect(rows.map(({ s }) => s?.a)).toEqual([0, 2, undefined])
    await table.expectRows(rows, { 'id > 0': [2, 3] }, { except: ['spark', 'duckdb', 'pyiceberg'] })
    expect(await compact(table.location)).toMatchObject({ filesMerged: 2, filesWritten: 1 })
    await table.expectRows(rows)
  })

  it('reads imported files that have no field ids, and appends beside them', async () => {
    const table = lake.table('rest', 'imported')
    await table.python(
      'import pyarrow.parquet',
      "rows = pa.Table.from_pylist([{'id': 1, 'old': 'x', 's': {'a': 1}, 'l': [{'b': 1}]}])",
      `pyarrow.parquet.write_table(rows, '${table.inbox}/plain.parquet')`,
      "catalog = catalog_of(table['catalog'])",
      "catalog.create_namespace_if_not_exists('db')",
      `catalog.create_table(table['name'], rows.schema).add_files(['file://${table.inbox}/plain.parquet'])`,
      "t().update_schema().rename_column('old', 'name').commit()",
    )
    const row = { id: 2, name: 'y', s: { a: 2 }, l: [{ b: 2 }], late: true }
    await table.copy([row])
    await table.expectRows([{ id: 1, name: 'x', s: { a: 1 }, l: [{ b: 1 }], late: null }, row], { "name = 'x'": [1] })
  })
}
