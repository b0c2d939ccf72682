// Millrace and other engines change one table in turns.
import { existsSync, readdirSync, utimesSync, writeFileSync } from 'node:fs'
import { describe, expect, it } from 'vitest'
import { clean, compact, FileSink, fileSystemFor, readTableStatus, run } from '../../../src/index.js'
import { jsonLines, millrace } from '../../support/cli.js'
import { range } from '../../support/memory.js'
import { idsOf } from './engines.js'

const rowOf = (id) => ({ id, p: id % 2 ? 'odd' : 'even' })
const rowsOf = (...ids) => ids.map(rowOf)
const namesIn = (folder) => readdirSync(folder, { recursive: true, encoding: 'utf8' })
const dataFilesOf = ({ folder }) => namesIn(folder).filter((name) => /^(?!_)(?:.*\/)?[^./][^/]*\.parquet$/.test(name))
const statusOf = ({ path, catalog }) => readTableStatus({ destination: path, catalog })

const NO_RETENTION = {
  delta: {
    'delta.logRetentionDuration': 'interval 0 seconds',
    'delta.deletedFileRetentionDuration': 'interval 0 seconds',
    'delta.checkpointInterval': '3',
  },
  iceberg: {
    'history.expire.max-snapshot-age-ms': '0',
    'commit.manifest.min-count-to-merge': '3',
    'write.metadata.previous-versions-max': '2',
  },
}

/** Clean-up spares recent files. */
function age(folder) {
  const longAgo = new Date(Date.now() - 60 * 86_400_000)
  for (const name of namesIn(folder)) utimesSync(`${folder}/${name}`, longAgo, longAgo)
}

/** The number of rows that one more run of a job reads from the table. */
async function copyNewRows(table, job) {
  const sink = new FileSink({ path: `${table.inbox}/copies/${job}` })
  return (await run({ source: table.source(), sink, onEvent: () => {} })).records
}

const sparkCompacts = (table) =>
  table.format === 'delta'
    ? table.spark('optimize $t')
    : table.call('rewrite_data_files', "options => map('rewrite-all', 'true')")

const sparkExpires = (table) => table.call('expire_snapshots', "older_than => timestamp '2200-01-01'")

/** From now on a delete writes a vector or a file of positions. */
const markDeletes = (table) =>
  table.spark(
    `alter table $t set tblproperties (${table.format === 'delta' ? "'delta.enableDeletionVectors' = 'true'" : "'write.delete.mode' = 'merge-on-read'"})`,
  )

function formatChecks(lake, kind) {
  const isDelta = kind === 'delta'

  it('stays readable through its own upkeep, compaction, overwrites and clean-up', async () => {
    const table = lake.table(kind, 'upkeep')
    for (const id of range(0, 8))
      await table.copy(rowsOf(id), { partitionBy: ['p'], tableProperties: NO_RETENTION[table.format] })
    if (isDelta) expect(existsSync(`${table.folder}/_delta_log/${'0'.repeat(20)}.json`)).toBe(false)
    else {
      const counts = 'result = [len(t().snapshots()), len(t().current_snapshot().manifests(t().io)) <= 3]'
      expect(await table.python(counts)).toEqual([1, true])
    }
    await table.expectRows(range(0, 8).map(rowOf), { "p = 'odd' and id > 2": [3, 5, 7] })
    expect(await compact(table.location)).toMatchObject({ filesMerged: 8, filesWritten: 2 })
    await table.copy(rowsOf(9), { mode: 'overwrite' })
    age(table.folder)
    await clean({ destination: table.path, catalog: table.catalog })
    expect(dataFilesOf(table)).toHaveLength(2)
    await table.expectRows(rowsOf(0, 2, 4, 6, 9))
    await table.copy(rowsOf(10), { mode: 'overwrite-all' })
    await table.spark("insert into $t values (11, 'odd')")
    await table.expectFiltered({ 'id >= 0': [10, 11] })
  })

  it('shares a table with Spark, which appends, deletes, compacts and cleans between its commits', async () => {
    const table = lake.table(kind, 'shared')
    await table.copy(rowsOf(0, 1, 2, 3), { partitionBy: ['p'] })
    await table.spark("insert into $t values (4, 'even')", 'delete from $t where id = 0')
    await table.copy(rowsOf(5, 6, 7))
    expect(await copyNewRows(table, 'early')).toBe(7)
    await markDeletes(table)
    expect(await copyNewRows(table, 'early')).toBe(0)
    await table.spark('delete from $t where id in (1, 5)')
    await expect(copyNewRows(table, 'early')).rejects.toThrow(/rows deleted or replaced/)
    await table.copy(rowsOf(8))
    const { version } = await statusOf(table)
    await table.expectRows(rowsOf(2, 3, 4, 6, 7, 8), { "p = 'odd'": [3, 7] })

    expect(await copyNewRows(table, 'late')).toBe(6)
    await sparkCompacts(table)
    await table.copy(rowsOf(9))
    expect(await copyNewRows(table, 'late')).toBe(1)
    const { stdout } = await millrace(['cat', ...table.args, '--at', version, '--where', 'id > 4'])
    expect(idsOf(jsonLines(stdout))).toEqual([6, 7, 8])

    // What is left of the job's state must keep the next run from copying all its input again.
    if (isDelta) await table.spark('vacuum $t retain 0 hours')
    else {
      await sparkExpires(table)
      for (const isOn of [false, true]) {
        writeFileSync(`${table.folder}/data/orphan.parquet`, '')
        age(table.folder)
        expect(JSON.stringify(await table.call('remove_orphan_files', `prefix_listing => ${isOn}`))).toContain(
          'orphan.parquet',
        )
      }
    }
    expect(dataFilesOf(table).filter((name) => !name.includes('deletes'))).toHaveLength(3)
    expect(await table.copy(rowsOf(10))).toMatchObject({ records: 1 })
    await table.expectRows(rowsOf(2, 3, 4, 6, 7, 8, 9, 10))
  })

  it('does not bring back a row that Spark deletes during a compaction', async () => {
    const table = lake.table(kind, 'overtaken')
    for (const ids of [[1, 2], [3]]) await table.copy(rowsOf(...ids))
    await markDeletes(table)
    const local = await fileSystemFor(table.folder)
    let deletion: unknown
    const open = async (file, options) => {
      if (/\/part-[^/]*\.parquet$/.test(file.path)) deletion ??= table.spark('delete from $t where id = 2')
      await deletion
      return local.open(file, options)
    }
    const fileSystem = new Proxy(local, {
      get: (_, key) => (key === 'open' ? open : (local[key]?.bind?.(local) ?? local[key])),
    })
    expect(await compact({ ...table.location, fileSystem })).toMatchObject({ filesMerged: 2, filesWritten: 1 })
    await table.expectRows(rowsOf(1, 3))
  })
}

/** With delta-rs, or with pyiceberg and DuckDB, which write only through a catalog and cannot compact. */
function lightChecks(lake, kind) {
  const isDelta = kind === 'delta'
  const withoutSpark = { except: ['spark'] }
  const compactAll = (table) => (isDelta ? table.python('t().optimize.compact()') : sparkCompacts(table))
  const expire = async (table) => {
    if (!isDelta) return sparkExpires(table)
    await table.python(
      "t().alter.set_table_properties({'delta.logRetentionDuration': 'interval 0 seconds'})",
      't().create_checkpoint()',
      't().cleanup_metadata()',
      't().vacuum(0, False, False)',
    )
    expect(existsSync(`${table.folder}/_delta_log/${'0'.repeat(20)}.json`)).toBe(false)
  }

  it('shares a table with the light engines', async () => {
    const table = lake.table(kind, 'light')
    await table.copy(rowsOf(0, 1, 2, 3), { partitionBy: ['p'] })
    await table.append(rowsOf(4, 5))
    await table.copy(rowsOf(6, 7))
    await table.python("t().delete('id = 0')")
    await table.copy(rowsOf(8))
    if (isDelta) await table.python("t().delete('id = 1')", 't().optimize.compact()', 't().create_checkpoint()')
    else await table.duckdb('delete from $t where id = 1')
    await (isDelta ? table.append(rowsOf(9)) : table.duckdb("insert into $t values (9, 'odd')"))
    await table.copy(rowsOf(10))
    await table.expectRows(range(2, 11).map(rowOf), { "p = 'odd' and id < 8": [3, 5, 7] }, withoutSpark)
    await compact(table.location)
    expect(await statusOf(table)).toMatchObject({ files: 2 })
    await table.expectRows(range(2, 11).map(rowOf))
  })

  it('commits at the same time as another engine', async () => {
    const table = lake.table(kind, 'raced')
    await table.copy(rowsOf(0))
    const theirs = async () => {
      for (const id of range(1, 13)) {
        // pyiceberg may give up on a conflict, which leaves the table as it was.
        const isLost = (error) => (/CommitFailed/.test(error) ? true : Promise.reject(error))
        while (await table.append(rowsOf(id)).catch(isLost));
      }
    }
    const ours = async () => {
      for (const id of range(13, 25)) await table.copy(rowsOf(id))
    }
    await Promise.all([theirs(), ours()])
    await table.expectRows(range(0, 25).map(rowOf), {}, withoutSpark)
  })

  it('knows its last commit after a crash, although the files and the history are gone', async () => {
    const table = lake.table(kind, 'forgotten')
    const crashed = await table.sink({ rolling: { maxRows: 1 } }).createWriter()
    await crashed.writeBatch(rowsOf(1, 2, 3))
    await crashed.closeBucket('')
    const restore = await crashed.snapshot(1)
    await crashed.commit(1)
    await crashed.abort()
    await compactAll(table)
    await expire(table)
    expect(dataFilesOf(table)).toHaveLength(1)
    const writer = await table.sink().createWriter({ restore })
    await writer.write(rowOf(4))
    await writer.close()
    await table.expectRows(rowsOf(1, 2, 3, 4), {}, withoutSpark)
  })

  it("follows another engine's appends, skips its compaction, and stops at its delete and at expired history", async () => {
    const table = lake.table(kind, 'followed')
    const follow = (name) => copyNewRows(table, name)
    await table.copy(rowsOf(1, 2))
    expect([await follow('steady'), await follow('late')]).toEqual([2, 2])
    await table.append(rowsOf(3))
    expect(await follow('steady')).toBe(1)
    await compactAll(table)
    expect(await follow('steady')).toBe(0)
    await table.python("t().delete('id = 1')")
    await expect(follow('steady')).rejects.toThrow(/rows deleted or replaced/)
    await expire(table)
    await expect(follow('late')).rejects.toThrow(/no longer has/)
    expect(await follow('new')).toBe(2)
  })
}

export function sharingChecks(lake) {
  describe.each(['delta', 'iceberg', 'rest'])('%s', (kind) => {
    formatChecks(lake, kind)
    if (kind !== 'iceberg') lightChecks(lake, kind)
  })

  it("overwrites and cleans Spark's awkward Delta partitions, and the reverse", async () => {
    const table = lake.table('delta', 'awkward')
    const [places, ts] = [['New York', 'a/b', '100%', 'a+b=é:%20#?'], '2024-03-01T10:20:30.080758']
    const rowsFrom = (first, zone = '') => places.map((place, index) => ({ id: first + index, place, ts: ts + zone }))
    const select = (first) =>
      `select * from values ${rowsFrom(first).map(({ id, place }) => `(${id}, '${place}', timestamp '${ts}')`)} as v(id, place, ts)`
    await table.spark(`create table $t using delta partitioned by (place, ts)
      tblproperties ('delta.deletedFileRetentionDuration' = 'interval 0 seconds') as ${select(0)}`)
    await table.copy(rowsFrom(10, 'Z').slice(0, 3), { mode: 'overwrite' })
    await clean({ destination: table.path })
    expect(dataFilesOf(table)).toHaveLength(4)
    await table.copy(rowsFrom(10, 'Z').slice(3))
    await table.expectRows([rowsFrom(0)[3], ...rowsFrom(10)], {
      [`place in ('a/b', '100%') and ts = '${ts}+00:00'`]: [11, 12],
    })

    await table.spark(
      "delete from $t where place <> '100%'",
      `insert into $t ${select(20)}`,
      'vacuum $t retain 0 hours',
    )
    expect(dataFilesOf(table)).toHaveLength(5)
    await table.expectRows([rowsFrom(10)[2], ...rowsFrom(20)])
  })

  it('leaves a table in a catalog usable while it has no columns yet', async () => {
    const table = lake.table('rest', 'blank')
    await (await table.sink({ partitionBy: ['p'] }).createWriter()).abort()
    expect(await table.spark('select * from $t')).toEqual([])
    expect(await table.python('result = t().scan().to_arrow().num_rows')).toBe(0)
    expect(await table.duckdb("select table_name from duckdb_tables() where table_name = 'blank'")).toHaveLength(1)
    await table.copy(rowsOf(1, 2), { partitionBy: ['p'] })
    await table.expectRows(rowsOf(1, 2), { "p = 'odd'": [1] })
  })
}
