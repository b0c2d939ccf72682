import { mkdirSync, readFileSync, renameSync, symlinkSync, utimesSync, writeFileSync } from 'node:fs'
import { basename } from 'node:path'
import { zipSync } from 'fflate'
import { describe, expect, it } from 'vitest'
import { byFields, clean, compact, FileSink, run } from '../../../src/index.js'
import { readAll } from '../../../src/io/files.js'
import { injectFaults } from '../../../src/testing/index.js'
import { millrace, runCli } from '../../support/cli.js'
import { job } from '../../support/jobs.js'
import {
  allFiles,
  collect,
  IN,
  leftovers,
  memoryWith,
  OUT,
  published,
  publishedIds,
  put,
  range,
  readBack,
} from '../../support/memory.js'
import { tempFolder } from '../../support/temp.js'

const crashing = (fileSystem, on, path) => injectFaults(fileSystem, { script: [{ fault: 'crash', on, path }] })
const overwriting = { mode: 'overwrite' }

describe('overwriting', () => {
  it('is refused together with deleting the input, before anything is touched', async () => {
    const cwd = tempFolder()
    writeFileSync(`${cwd}/a.csv`, 'k,v\nx,1\n')
    const args = 'copy a.csv out --partition-by k --overwrite --after-read delete'.split(' ')
    expect(await runCli(args, { cwd })).toMatchObject({ code: 2, stderr: expect.stringMatching(/only copy/) })
    expect(readFileSync(`${cwd}/a.csv`, 'utf8')).toBe('k,v\nx,1\n')
  })

  it('is refused once the job has deleted a part of that input, unless it is meant', async () => {
    const [fileSystem, sink] = [await memoryWith({ 'a.csv': 'k,id\nx,1\n' }), { buckets: byFields('k') }]
    await run(job(fileSystem, { source: { afterRead: 'delete' }, sink }))
    await put(fileSystem, 'a.csv', 'k,id\nx,2\n')
    const overwrite = job(fileSystem, { sink: { ...sink, ...overwriting } })
    await expect(run(overwrite)).rejects.toThrow(/has deleted the files that it read from memory:\/\/test\/in/)
    expect(await publishedIds(fileSystem)).toEqual([1])
    await run({ ...overwrite, name: 'correction' })
    expect(await publishedIds(fileSystem)).toEqual([2])
  })

  it.each([
    [IN, `${IN}/*.csv`],
    [`${IN}/*.csv`, `${IN}/b.csv`],
    [`${IN}/a.csv`, `${IN}/b.csv`],
    [`${IN}/a.csv`, IN],
  ])('is refused after deleting from %s, when it reads %s', async (first, second) => {
    const fileSystem = await memoryWith({ 'a.csv': 'id\n1\n' })
    await run(job(fileSystem, { source: { paths: first, afterRead: 'delete' } }))
    await put(fileSystem, 'b.csv', 'id\n2\n')
    await expect(run(job(fileSystem, { source: { paths: second }, sink: overwriting }))).rejects.toThrow(/only copy/)
  })

  it('never removes a file that its input is a link to', async () => {
    const cwd = tempFolder()
    for (const folder of ['in', 'out']) mkdirSync(`${cwd}/${folder}`)
    writeFileSync(`${cwd}/out/a.csv`, 'id\n1\n')
    symlinkSync('../out/a.csv', `${cwd}/in/a.csv`)
    const { stderr } = await runCli(['copy', 'in', 'out', '--overwrite'], { cwd })
    expect([stderr, readFileSync(`${cwd}/out/a.csv`, 'utf8')]).toEqual([
      expect.stringMatching(/overwrite its input/),
      'id\n1\n',
    ])
  })

  it('never removes its own input', async () => {
    const fileSystem = await memoryWith({ 'a.csv': 'id,v\n1,2\n' })
    const options = { source: { paths: `${IN}/a.csv`, columns: ['id'] }, sink: { path: IN, ...overwriting } }
    await expect(run(job(fileSystem, options))).rejects.toThrow(/would overwrite its input/)
    expect(await allFiles(fileSystem, IN)).toEqual(['a.csv'])
  })

  it('reports what it removed, also when a rerun finishes it', async () => {
    const [fileSystem, heard] = [await memoryWith({ 'a.csv': 'id\n1\n' }), []]
    const removedFiles = [`${OUT}/old-1.csv`, `${OUT}/old-2.csv`]
    for (const path of removedFiles) await fileSystem.create(path, Buffer.from('id\n0\n'))
    await expect(run(job(crashing(fileSystem, 'delete', /old-2/), { sink: overwriting }))).rejects.toThrow(/crash/)
    const listener = { onFileRemoved: (path) => heard.push(path) }
    expect(await run(job(fileSystem, { sink: { ...overwriting, listener } }))).toMatchObject({ removedFiles })
    expect(heard.sort()).toEqual(removedFiles)
  })

  it('says in the summary of the command what went', async () => {
    const cwd = tempFolder()
    for (const folder of ['in', 'out']) mkdirSync(`${cwd}/${folder}`)
    for (const name of ['in/a.csv', 'out/notes.txt']) writeFileSync(`${cwd}/${name}`, 'id\n1\n')
    const { stderr } = await millrace('copy in out --overwrite --after-read archive --archive-dir done'.split(' '), {
      cwd,
    })
    expect(stderr).toMatch(/ Removed 1 older file: notes.txt. Archived 1 input file.\n$/)
  })
})

describe('an input that was not read whole', () => {
  const CSV = 'id,a,b\n1,x,y\n2,x,y\n'
  async function* firstBytes({ files }) {
    for await (const listed of files()) yield { ...listed, ranges: [{ start: 0, end: 9 }] }
  }

  describe.each(['delete', { archive: 'memory://test/done' }])('with afterRead %j', (afterRead) => {
    it.each([
      [
        'a.zip',
        zipSync({ 'a.csv': Buffer.from(CSV), '_b.csv': Buffer.from(CSV) }),
        {},
        /entry "_b.csv" has a hidden name/,
      ],
      ['a.csv', `Sales in May\n\n${CSV}`, {}, /taken for a title/],
      ['a.csv', CSV, { enumerator: firstBytes }, /left out some of its bytes/],
      ['k=1/a.csv', CSV, { paths: `${IN}/k=1/a.csv`, partitionFilter: () => false }, /partition is filtered out/],
    ])('stays, and is reported: %s, %#', async (name, content, source, reason) => {
      const [fileSystem, warnings] = [await memoryWith({ [name]: content }), []]
      const summary = await run(job(fileSystem, { source: { ...source, afterRead }, warnings }))
      expect(summary).toMatchObject({ inputsKept: 1, inputsDeleted: 0, inputsArchived: 0 })
      expect([await allFiles(fileSystem, IN), warnings.at(-1)]).toEqual([[name], expect.stringMatching(reason)])
    })
  })

  it('is not one whose title was declared, or an archive that macOS has made', async () => {
    const zip = zipSync({ 'a.csv': Buffer.from(`Title\n${CSV}`), '__MACOSX/._a.csv': Buffer.from('x') })
    const source = { afterRead: 'delete', formatOptions: { csv: { skipLines: 1 } } }
    expect(await run(job(await memoryWith({ 'a.zip': zip }), { source }))).toMatchObject({
      records: 2,
      inputsDeleted: 1,
    })
  })

  it('is read whole before a later run deletes it, if it was filtered to be archived', async () => {
    const fileSystem = await memoryWith({ 'a.csv': CSV })
    const archiving = { where: 'id > 5', afterRead: { archive: 'memory://test/done' } }
    await expect(run(job(crashing(fileSystem, 'openWriter', /done/), { source: archiving }))).rejects.toThrow(/crash/)
    await run(job(fileSystem, { source: { afterRead: 'delete' } }))
    expect(await publishedIds(fileSystem)).toEqual([1, 2])
  })

  it('includes another file of the same size and time', async () => {
    const [folder, path, warnings] = [tempFolder(), tempFolder(), []]
    const write = (name, text) => [writeFileSync(`${folder}/${name}`, text), utimesSync(`${folder}/${name}`, 1, 1)]
    write('a.csv', 'id\n1\n')
    const onFileClosed = () => [write('.new', 'id\n2\n'), renameSync(`${folder}/.new`, `${folder}/a.csv`)]
    await run(
      job(undefined, {
        source: { paths: folder, afterRead: 'delete' },
        sink: { path, listener: { onFileClosed } },
        warnings,
      }),
    )
    expect([readFileSync(`${folder}/a.csv`, 'utf8'), warnings]).toEqual([
      'id\n2\n',
      [expect.stringMatching(/is not deleted/)],
    ])
  })
})

it.each(['parquet', 'zip'])('neither reads nor deletes two %s files that were joined end to end', async (kind) => {
  const fileOf = async (id) => {
    if (kind === 'zip') return zipSync({ [`${id}.csv`]: Buffer.from(`id\n${id}\n`) })
    const fileSystem = await memoryWith({ 'a.csv': `id\n${id}\n` })
    await run(job(fileSystem, { sink: { format: 'parquet' } }))
    const [name] = Object.keys(await published(fileSystem))
    return readAll(fileSystem, await fileSystem.stat(`${OUT}/${name}`))
  }
  const fileSystem = await memoryWith({ [`a.${kind}`]: Buffer.concat([await fileOf(1), await fileOf(2)]) })
  await expect(run(job(fileSystem, { source: { afterRead: 'delete' } }))).rejects.toThrow(/several .* joined/)
  expect(await allFiles(fileSystem, IN)).toEqual([`a.${kind}`])
})

it('counts the records that go with their input', async () => {
  const fileSystem = await memoryWith({ 'a.csv': 'id\n1\n2\n3\n4,4\n' })
  const transform = (row) => [null, row, [], undefined][row.id]
  const summary = await run(job(fileSystem, { source: { afterRead: 'delete' }, transform, onBadRecord: 'skip' }))
  expect(summary).toMatchObject({ records: 1, droppedRecords: 2, badRecords: 1, inputsDeleted: 1 })
})

it.each(['', '/done', '/_millrace/done'])('refuses an archive at %j in the destination', async (suffix) => {
  const fileSystem = await memoryWith({ 'a.csv': 'id\n1\n' })
  await expect(run(job(fileSystem, { source: { afterRead: { archive: OUT + suffix } } }))).rejects.toThrow(
    /count as output/,
  )
  await run(job(fileSystem, { source: { afterRead: { archive: `${OUT}/_done` } } }))
  expect([await publishedIds(fileSystem), await allFiles(fileSystem, `${OUT}/_done`)]).toEqual([[1], ['a.csv']])
})

describe.each([
  ['the usual place', {}],
  ['a work folder of its own', { sink: { workFolder: 'memory://test/work' } }],
  ['its own work folder and state', { sink: { workFolder: 'memory://test/work' }, state: 'memory://state' }],
])('a job that has failed in the middle of a commit, with %s', (_where, { sink, ...options }) => {
  async function failed() {
    const fileSystem = await memoryWith({ 'a.csv': 'id\n0\n1\n2\n3\n' })
    const copy = (on) => run(job(on, { ...options, sink: { ...sink, rolling: { maxRows: 1 } } }))
    const failing = injectFaults(fileSystem, { script: [{ fault: 'error', on: 'commit', path: /-3\.parquet/ }] })
    await expect(copy(failing)).rejects.toThrow()
    expect(await publishedIds(fileSystem)).toEqual([0, 1, 2])
    return { fileSystem, finish: () => copy(fileSystem) }
  }

  it('recovers after compact, which merges its files only then', async () => {
    const { fileSystem, finish } = await failed()
    const { filesMerged, leftAlone } = await compact({ path: OUT, fileSystem })
    expect([filesMerged, leftAlone.map(({ reason }) => reason)]).toEqual([
      0,
      Array(3).fill(expect.stringContaining('commit')),
    ])
    await finish()
    expect(await compact({ path: OUT, fileSystem })).toMatchObject({ filesMerged: 4 })
    expect([await publishedIds(fileSystem), await leftovers(fileSystem)]).toEqual([range(0, 4), []])
  })

  it('keeps another job from overwriting its files until it has recovered', async () => {
    const { fileSystem, finish } = await failed()
    await fileSystem.create('memory://test/new.csv', Buffer.from('id\n9\n'))
    const other = job(fileSystem, { source: { paths: 'memory://test/new.csv' }, sink: overwriting, name: 'other' })
    await expect(run(other)).rejects.toThrow(/another job is in the middle of a commit/)
    await finish()
    await run(other)
    expect(await publishedIds(fileSystem)).toEqual([9])
  })

  it('keeps a job that reads its output from deleting those files until it has recovered', async () => {
    const { fileSystem, finish } = await failed()
    const next = job(fileSystem, { source: { paths: OUT, afterRead: 'delete' }, sink: { path: 'memory://test/next' } })
    expect(await run(next)).toMatchObject({ records: 3, inputsDeleted: 0 })
    await finish()
    expect(await run(next)).toMatchObject({ records: 1, inputsDeleted: 4 })
    expect([await published(fileSystem), (await readBack(fileSystem, { paths: 'memory://test/next' })).length]).toEqual(
      [{}, 4],
    )
  })
})

it('keeps compact from merging what an overwrite with its state elsewhere has yet to remove', async () => {
  const fileSystem = await memoryWith({ 'a.csv': 'id\n9\n' })
  const writer = await new FileSink({ path: OUT, fileSystem, prefix: 'old', rolling: { maxRows: 1 } }).createWriter()
  await writer.writeBatch([{ id: 0 }, { id: 1 }])
  await writer.close()
  const overwrite = (on) => run(job(on, { sink: overwriting, state: 'memory://state' }))
  await expect(overwrite(crashing(fileSystem, 'delete', /old-/))).rejects.toThrow(/crash/)
  await compact({ path: OUT, fileSystem })
  await overwrite(fileSystem)
  expect(await publishedIds(fileSystem)).toEqual([9])
})

it('does not clean by state that the job has left behind', async () => {
  const fileSystem = await memoryWith({ 'a.csv': 'id\n0\n' })
  await run(job(fileSystem))
  const [entry] = await collect(fileSystem.list(`${OUT}/_millrace/jobs/job`))
  await fileSystem.create(entry.path.replace(`${OUT}/_millrace`, 'memory://backup'), await readAll(fileSystem, entry))
  for (const id of [1, 2]) await put(fileSystem, `${id}.csv`, `id\n${id}\n`)
  const stop = new AbortController()
  await expect(run(job(fileSystem, { transform: (row) => stop.abort() ?? row, signal: stop.signal }))).rejects.toThrow()
  const clock = { now: () => Date.now() + 2 * 86_400_000 }
  const cleaned = await clean({ destination: OUT, fileSystem, state: 'memory://backup', clock })
  expect(cleaned).toEqual({ removed: [], kept: [expect.stringContaining('has gone on since')] })
  await run(job(fileSystem))
  expect(await publishedIds(fileSystem)).toEqual([0, 1, 2])
})

describe('compact on a disk', () => {
  const reasonsOf = ({ leftAlone }) => leftAlone.map(({ path, reason }) => `${basename(path)}: ${reason}`)

  it('leaves a symbolic link and its target', async () => {
    const path = tempFolder()
    for (const id of [1, 2, 3]) writeFileSync(`${path}/${id}.csv`, `id\n${id}\n`)
    symlinkSync('3.csv', `${path}/latest.csv`)
    const result = await compact({ path, onWarning() {} })
    expect([result.filesMerged, reasonsOf(result)]).toEqual([
      2,
      [expect.stringMatching(/^3.csv: .*link/), expect.stringMatching(/^latest.csv: .*link/)],
    ])
  })

  it('leaves logs, which may be open, unless it is given an age', async () => {
    const path = tempFolder()
    for (const name of ['a', 'b']) {
      writeFileSync(`${path}/${name}.log`, `${name} line\n`)
      utimesSync(`${path}/${name}.log`, 1, 1)
    }
    expect(reasonsOf(await compact({ path, onWarning() {} }))).toEqual(
      Array(2).fill(expect.stringMatching(/--min-age/)),
    )
    expect(await compact({ path, minAge: '1 h' })).toMatchObject({ filesMerged: 2 })
  })
})
