// What other engines, and other jobs of the same name, do to a table while a job is at work.
import { describe, expect, it } from 'vitest'
import { byFields, FencedError, FileSink, run } from '../../src/index.js'
import { ManifestWriter } from '../../src/tables/iceberg/manifest-writer.js'
import { encodeMetadata } from '../../src/tables/iceberg/metadata.js'
import { brokerWith } from '../support/kafka.js'
import { allFiles, IN, range, viaJson } from '../support/memory.js'
import { COMMIT_FILE, dyingAtCommit, FORMATS, LAKE, lakeOf, withIds } from '../support/tables.js'

const COPY = 'memory://test/copy'
const newest = async (lake) => (await lake.table()).load()
const copyOut = (lake, options) =>
  run({
    source: lake.source(options),
    sink: new FileSink({ path: COPY, format: 'delta', fileSystem: lake.fileSystem }),
    onEvent: lake.onEvent,
  })

async function editIceberg(lake, edit) {
  const { metadata, metadataFile } = (await newest(lake)).loaded
  const path = metadataFile.replace(/(?<=v)\d+(?=\.metadata)/, (number) => Number(number) + 1)
  await lake.fileSystem.create(path, encodeMetadata({ ...metadata, ...(await edit(metadata)) }))
}

const deltaEntry = (version) => `${LAKE}/_delta_log/${String(version).padStart(20, '0')}.json`
const commitToDelta = (lake, version, actions) =>
  lake.fileSystem.create(deltaEntry(version), Buffer.from(actions.map((each) => JSON.stringify(each)).join('\n')))

/** Starts something whose commit waits until `meanwhile` is done. */
async function overtaken(lake, start, meanwhile) {
  const { fileSystem, arrived, release } = lake.holding('create', COMMIT_FILE)
  const outcome = start(fileSystem).catch((error) => error)
  await arrived
  await meanwhile()
  release()
  return outcome
}

describe.each(FORMATS)('in %s', (format) => {
  it('a refused overwrite is not carried out by a run that asks for less', async () => {
    const lake = lakeOf(format)
    await lake.append(withIds([0]))
    await lake.add(withIds([1]))
    const copy = (mode, fileSystem = lake.fileSystem) => lake.copy({ sink: { mode, fileSystem } })
    const start = (fileSystem) => copy('overwrite-all', fileSystem)
    expect(await overtaken(lake, start, () => lake.append(withIds([9])))).toMatchObject({ code: 'TABLE_CONFLICT' })
    for (const mode of ['append', 'overwrite']) await expect(copy(mode)).rejects.toThrow('unfinished --overwrite-all')
    expect(await lake.ids()).toEqual([0, 9])
    await copy('overwrite-all')
    expect(await lake.ids()).toEqual([1])
  })

  it.each(['overwrite', 'overwrite-all'])('an %s waits for its last writer, also across a restart', async (mode) => {
    const lake = lakeOf(format, { buckets: byFields('kind') })
    await lake.append([...withIds([0], { kind: 'a' }), ...withIds([5], { kind: 'c' })])
    const open = async (sink, saved) => {
      const options = { shared: true, bounded: true }
      const writers = await Promise.all(
        [0, 1].map((at) => sink.createWriter({ ...options, restore: saved?.writers[at] })),
      )
      const committer = await sink.createCommitter({ id: 'table', bounded: true, restore: saved?.committer })
      const checkpoint = async (id) => {
        const states = await Promise.all(writers.map((writer) => writer.snapshot(id)))
        const state = viaJson({ writers: states, committer: await committer.snapshot(id, states) })
        for (const each of [...writers, committer]) await each.commit(id)
        return state
      }
      return { writers, checkpoint }
    }
    const first = await open(lake.sink({ mode }))
    await first.writers[0].write({ id: 1, kind: 'a' })
    await first.writers[1].write({ id: 2, kind: 'b' })
    await first.writers[0].finish()
    const saved = await first.checkpoint(1)
    expect(await lake.ids()).toEqual([0, 5])
    const second = await open(lake.sink({ mode: 'overwrite' }), saved)
    for (const writer of second.writers) await writer.finish()
    await second.checkpoint(2)
    expect(await lake.ids()).toEqual([1, 2, 5])
  })

  it("another state's equal mark does not count as the job's own", async () => {
    const lake = lakeOf(format)
    await lake.append(withIds([0]))
    for (const id of [1, 2]) await lake.add(withIds([id]))
    const copy = (number, fileSystem = lake.fileSystem, acceptDuplicates = false) =>
      lake.copy({
        source: { paths: `${IN}/${number}.jsonl` },
        sink: { workFolder: `memory://test/work${number}`, fileSystem },
        state: `memory://test/state${number}`,
        acceptDuplicates,
      })
    const start = (fileSystem) => copy(0, fileSystem)
    expect(await overtaken(lake, start, () => copy(1))).toBeInstanceOf(FencedError)
    await expect(copy(0)).rejects.toThrow('from a run with another state')
    await expect(copy(0, dyingAtCommit(lake, 'after'), true)).rejects.toThrow('injected')
    await copy(0, lake.fileSystem, true)
    expect(await lake.ids()).toEqual([0, 1, 2])
  })

  it("a compaction's file that was cleaned away is not committed", async () => {
    const lake = lakeOf(format)
    for (const id of [1, 2]) await lake.append(withIds([id]))
    const before = await lake.names(/\.parquet$/)
    const vacuum = async () => {
      for (const name of await lake.names(/\.parquet$/))
        if (!before.includes(name)) await lake.fileSystem.delete(`${LAKE}/${name}`)
      await lake.append(withIds([3]))
    }
    expect(await overtaken(lake, (fileSystem) => lake.compact({ fileSystem }), vacuum)).toMatchObject({
      filesMerged: 3,
    })
    expect(await lake.ids()).toEqual([1, 2, 3])
  })

  it('a Kafka partition that has lost its log adds its new files', async () => {
    const [lake, broker] = [lakeOf(format), brokerWith({ events: 1 })]
    const copy = (id, options) => {
      broker.send('events', 0, [{ id }])
      return broker.copy({ topic: 'events' }, { sink: lake.sink(), ...options })
    }
    for (const id of range(0, 3)) await copy(id)
    const folder = `${(await lake.sink().locateState()).folder}/kafka/job/0`
    for (const name of await allFiles(lake.fileSystem, folder)) await lake.fileSystem.delete(`${folder}/${name}`)
    await copy(3, { acceptDuplicates: true })
    expect(await lake.ids()).toEqual([0, 0, 1, 1, 2, 2, 3])
  })
})

describe('in Iceberg', () => {
  it('dropping the partitioning does not turn an overwrite into one of the whole table', async () => {
    const lake = lakeOf('iceberg', { buckets: byFields('kind') })
    await lake.append([...withIds([0], { kind: 'a' }), ...withIds([1], { kind: 'b' })])
    await lake.add(withIds([2], { kind: 'a' }))
    const drop = () =>
      editIceberg(lake, (metadata) => ({
        'partition-specs': [...metadata['partition-specs'], { 'spec-id': 1, fields: [] }],
        'default-spec-id': 1,
      }))
    const start = (fileSystem) => lake.copy({ sink: { mode: 'overwrite', fileSystem } })
    expect([(await overtaken(lake, start, drop)).code, await lake.ids()]).toEqual(['TABLE_CONFLICT', [0, 1]])
  })

  it('a column that is dropped and added again stops a writer once', async () => {
    const lake = lakeOf('iceberg', { rolling: { maxRows: 1 } })
    const open = (restore) => lake.sink().createWriter({ restore, onWarning: (message) => lake.warnings.push(message) })
    let [writer, state] = [await open(), undefined]
    const add = async (id) => {
      await writer.write({ id, note: `n${id}` })
      await writer.closeBucket('')
      state = viaJson(await writer.snapshot(id))
      await writer.commit(id)
    }
    await add(1)
    await editIceberg(lake, ({ schemas: [schema] }) => ({
      schemas: [schema, { ...schema, 'schema-id': 1, fields: schema.fields.with(1, { ...schema.fields[1], id: 3 }) }],
      'last-column-id': 3,
      'current-schema-id': 1,
    }))
    await expect(add(2)).rejects.toThrow('"note" has taken the place of a dropped one')
    writer = await open(state)
    await add(3)
    expect((await lake.rows()).map(({ note }) => note)).toEqual([null, null, 'n3'])
    expect(lake.warnings).toContainEqual(expect.stringContaining('dropped'))
  })

  it('an overwrite that does not list what it removes stops a copy', async () => {
    const lake = lakeOf('iceberg')
    await lake.append(withIds([1]))
    await copyOut(lake)
    await lake.append(withIds([2]))
    const { version, scanContext } = await newest(lake)
    await editIceberg(lake, async (metadata) => {
      const [first, second] = metadata.snapshots
      const all = await scanContext.manifests.listOf(metadata, second)
      const own = all.filter((each) => String(each.added_snapshot_id) === version)
      const list = await new ManifestWriter(scanContext.table, metadata, `${LAKE}/metadata`).list(second, own)
      return { snapshots: [first, { ...second, 'manifest-list': list, summary: { operation: 'overwrite' } }] }
    })
    await expect(copyOut(lake)).rejects.toThrow('rows deleted or replaced')
  })

  it.each([
    [1, [1, 2, 3, 4]],
    [2, [1, 3, 4]],
  ])('a copy goes on after %i snapshots have expired with their ids', async (count, ids) => {
    const lake = lakeOf('iceberg')
    await lake.append(withIds([1]))
    await copyOut(lake)
    for (const id of [2, 3, 4]) await lake.append(withIds([id]))
    await editIceberg(lake, ({ snapshots }) => ({
      snapshots: snapshots.slice(count).with(0, { ...snapshots[count], 'parent-snapshot-id': undefined }),
    }))
    if (count > 1) await expect(copyOut(lake)).rejects.toThrow('no longer has')
    await copyOut(lake, count > 1 ? { onChange: 'ignore' } : {})
    expect(await lake.ids({ paths: COPY })).toEqual(ids)
  })
})

describe('in Delta Lake', () => {
  it('a commit is read with the partitioning that it had', async () => {
    const lake = lakeOf('delta', { buckets: byFields('kind') })
    await lake.append(withIds([1], { kind: 'a' }))
    await copyOut(lake)
    await lake.append(withIds([2], { kind: 'b' }))
    const version = await newest(lake)
    await commitToDelta(lake, version.state.version + 1, [
      { metaData: { ...version.state.metadata, partitionColumns: [] } },
      ...(await version.files()).map(({ action: { path } }) => ({ remove: { path, dataChange: true } })),
    ])
    await copyOut(lake, { onChange: 'ignore' })
    expect((await lake.rows({ paths: COPY })).map(({ kind }) => kind)).toEqual(['a', 'b'])
  })

  it('a partition that is a time without a zone is not compacted', async () => {
    const lake = lakeOf('delta', { buckets: byFields('at') })
    for (const id of [1, 2]) await lake.append([{ id, at: new Date(0) }])
    for (const name of await lake.names(COMMIT_FILE)) {
      const text = (await lake.text(name)).replace('"1970-01-01T00:00:00.000000Z"', '"1970-01-01 00:00:00"')
      await lake.fileSystem.delete(`${LAKE}/${name}`)
      await lake.fileSystem.create(`${LAKE}/${name}`, Buffer.from(text))
    }
    expect(await lake.compact({ onWarning: () => {} })).toMatchObject({ filesMerged: 0 })
  })

  it("a frozen writer's entry in the cleaned part of the log is not taken for a commit", async () => {
    const lake = lakeOf('delta', { tableProperties: { 'delta.checkpointInterval': '3' } })
    await lake.append(withIds([1]))
    await copyOut(lake)
    for (const id of [2, 3]) await lake.append(withIds([id]))
    for (const version of [0, 1, 2]) await lake.fileSystem.delete(deltaEntry(version))
    await commitToDelta(lake, 2, [{ commitInfo: {} }])
    await expect(copyOut(lake)).rejects.toThrow('no longer has')
  })
})
