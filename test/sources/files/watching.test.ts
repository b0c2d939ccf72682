import {
  appendFileSync,
  copyFileSync,
  existsSync,
  mkdirSync,
  renameSync,
  rmSync,
  symlinkSync,
  truncateSync,
  utimesSync,
  writeFileSync,
} from 'node:fs'
import { describe, expect, it } from 'vitest'
import { FileSource, StateLog } from '../../../src/index.js'
import { KnownFiles } from '../../../src/sources/files/known-files.js'
import { injectFaults } from '../../../src/testing/index.js'
import { watch } from '../../support/following.js'
import { allFiles, collect, IN, lines, manualClock, memoryWith, put, range } from '../../support/memory.js'
import { tempFolder } from '../../support/temp.js'

describe('watching a folder', () => {
  it('reads nothing of a file that is still being written, and then all of it once', async () => {
    const root = tempFolder()
    writeFileSync(`${root}/a`, 'one\ntw')
    const { poll } = watch({ paths: root, watch: { settle: '5 s' } })
    expect(await poll()).toEqual([])
    appendFileSync(`${root}/a`, 'o\n')
    expect([await poll(4000), await poll(4000)]).toEqual([[], []])
    expect([await poll(1000), await poll(9000)]).toEqual([['one', 'two'], []])
  })

  it('starts without the folder, and does not miss a file with an old time', async () => {
    const root = `${tempFolder()}`
    const { poll } = watch({ paths: [root, `${root}/later`] }, { restarts: true })
    expect(await poll()).toEqual([])
    for (const name of ['new', 'old']) {
      writeFileSync(`${root}/${name}`, `${name}\n`)
      if (name === 'old') utimesSync(`${root}/old`, 1, 1)
      expect(await poll()).toEqual([name])
    }
  })

  it.each([
    ['ignore', [], 1],
    ['reread', ['two'], 0],
  ])('can %s a file that changes', async (onChange, expected, warningCount) => {
    const fileSystem = await memoryWith({ a: 'one\n' })
    const { poll, warnings } = watch({ paths: IN, fileSystem, onChange })
    await poll()
    await put(fileSystem, 'a', 'two\n')
    expect([await poll(), await poll(), warnings.length]).toEqual([expected, [], warningCount])
  })

  it('reads a file again once its change has settled', async () => {
    const fileSystem = await memoryWith({ a: 'one\n' })
    const { poll } = watch({ paths: IN, fileSystem, onChange: 'reread', watch: { settle: '2 s' } })
    expect([await poll(), await poll(2000)]).toEqual([[], ['one']])
    await put(fileSystem, 'a', 'two\n')
    expect([await poll(), await poll(), await poll()]).toEqual([[], [], ['two']])
  })

  it("skips a file that Hadoop's shell is still uploading", async () => {
    const fileSystem = await memoryWith({ a: 'one\n', 'b._COPYING_': 'tw' })
    expect(await watch({ paths: IN, fileSystem }).poll()).toEqual(['one'])
  })

  it('can fail on a file that changes', async () => {
    const fileSystem = await memoryWith({ a: 'one\n' })
    const { poll } = watch({ paths: IN, fileSystem, onChange: 'fail' })
    await poll()
    await put(fileSystem, 'a', 'two\n')
    await expect(poll()).rejects.toThrow(/in\/a: the file changed after it was read/)
  })
})

describe('a watched file that grows while it is read in two splits', () => {
  async function grown() {
    const path = `${tempFolder()}/a.txt`
    writeFileSync(path, 'one\ntwo\nsix\nten\n')
    async function* enumerator({ files }) {
      for await (const listed of files()) yield { ...listed, ranges: [{ start: 0, end: 8 }, { start: 8 }] }
    }
    const source = new FileSource({
      paths: path,
      format: 'text',
      watch: { settle: 0 },
      afterRead: 'delete',
      enumerator,
    })
    const coordinator = source.createCoordinator()
    const splits = [await coordinator.nextSplit({ id: 'a' }), await coordinator.nextSplit({ id: 'b' })]
    const read = async (split) => {
      for await (const { progress } of source.createSplitReader().read(split))
        coordinator.report({ splits: [progress] })
    }
    const [{ progress }] = await collect(source.createSplitReader().read(splits[0]))
    return { path, coordinator, read, started: { ...splits[0], position: progress.position }, last: splits[1] }
  }

  it('is not deleted with lines unread', async () => {
    const { path, coordinator, read, started, last } = await grown()
    await read(last)
    appendFileSync(path, 'more\n')
    await read(started)
    coordinator.snapshot(1)
    await coordinator.commit(1)
    expect(existsSync(path)).toBe(true)
  })

  it('stops the job rather than leave a split out', async () => {
    const { path, read, started, last } = await grown()
    appendFileSync(path, 'more\n')
    await read(started)
    await expect(read(last)).rejects.toThrow(/only a part of it had been read/)
  })
})

describe.each([
  ['alone', 'app.log'],
  ['with its rotated files', '*'],
])('following a log %s', (_name, pattern) => {
  function follow() {
    const path = `${tempFolder()}/app.log`
    writeFileSync(path, 'one\ntw')
    return { path, ...watch({ paths: path.replace('app.log', pattern), onChange: 'follow' }, { restarts: true }) }
  }

  it('reads whole lines as they come', async () => {
    const { path, poll } = follow()
    expect([await poll(), await poll()]).toEqual([['one'], []])
    appendFileSync(path, 'o\nthree\n')
    expect(await poll()).toEqual(['two', 'three'])
  })

  it('finishes a file that was renamed, twice over, and starts the new one', async () => {
    const { path, poll } = follow()
    await poll()
    appendFileSync(path, 'o\nunterminated')
    renameSync(path, `${path}.1`)
    writeFileSync(path, 'one\nnew\n')
    expect(await poll()).toEqual(['two', 'unterminated', 'one', 'new'])
    renameSync(`${path}.1`, `${path}.2`)
    appendFileSync(path, 'last\n')
    renameSync(path, `${path}.1`)
    writeFileSync(path, 'third\n')
    expect([await poll(), await poll()]).toEqual([['last', 'third'], []])
  })

  it('goes on in a file that has another identity, as after a remount', async () => {
    const { path, poll } = follow()
    await poll()
    copyFileSync(path, `${path}.new`)
    renameSync(`${path}.new`, path)
    appendFileSync(path, 'o\nthr')
    expect([await poll(), await poll()]).toEqual([['two'], []])
  })

  it('goes on in a file whose folder was away', async () => {
    const { path, poll } = follow()
    const folder = path.replace('/app.log', '')
    await poll()
    renameSync(folder, `${folder}.away`)
    await poll()
    renameSync(`${folder}.away`, folder)
    appendFileSync(path, 'o\n')
    expect(await poll()).toEqual(['two'])
  })

  it('finishes the copy of a file that was truncated, even if that has outgrown it', async () => {
    const { path, poll } = follow()
    await poll()
    appendFileSync(path, 'o\n')
    copyFileSync(path, `${path}.1`)
    truncateSync(path)
    appendFileSync(path, 'a longer line than before\n')
    expect([await poll(), await poll()]).toEqual([['two', 'a longer line than before'], []])
  })
})

describe('following', () => {
  it('remembers a log that was quiet for longer than the greatest age', async () => {
    const path = `${tempFolder()}/app.log`
    const clock = manualClock(new Date().toISOString())
    writeFileSync(path, 'one\n')
    const { poll } = watch({ paths: path, onChange: 'follow', watch: { maxAge: '1 h' } }, { clock })
    for (const _poll of range(0, 7)) await poll(3_000_000)
    appendFileSync(path, 'two\n')
    utimesSync(path, new Date(clock.now()), new Date(clock.now()))
    expect(await poll()).toEqual(['two'])
  })

  it('warns that it cannot go on in a file which an earlier run read whole', async () => {
    const fileSystem = await memoryWith({ a: 'one\n' })
    const earlier = watch({ paths: IN, fileSystem })
    await earlier.poll()
    await put(fileSystem, 'a', 'one\ntwo\n')
    const warnings = []
    await new FileSource({ paths: IN, fileSystem, format: 'text', onChange: 'follow' })
      .createCoordinator({ restore: earlier.coordinator.snapshot(), onWarning: (message) => warnings.push(message) })
      .discover()
    expect(warnings).toEqual([expect.stringContaining('followed from their start')])
  })
})

describe('after reading', () => {
  it('refuses a late partition filter, whose skipped files would count as read', () => {
    const source = new FileSource({ paths: IN, afterRead: 'delete' })
    expect(() => source.addPartitionFilter(() => false)).toThrow(/without having been read/)
  })

  it.each(['', '/link'])('does not take a file for its own archived copy, in %j', async (suffix) => {
    const [root, other] = [tempFolder(), tempFolder()]
    writeFileSync(`${root}/a`, 'one\n')
    symlinkSync(root, `${other}/link`)
    const { poll, coordinator } = watch({ paths: root, afterRead: { archive: suffix ? other + suffix : root } })
    await poll()
    coordinator.snapshot(1)
    await expect(coordinator.commit(1)).rejects.toThrow(/Choose another folder for the archive/)
  })

  it('archives only what is published, never replaces, and reads a new file of the same name', async () => {
    const fileSystem = await memoryWith({ 'day/a.txt': 'one\n' })
    const clock = manualClock()
    const { poll, coordinator } = watch({ paths: IN, fileSystem, afterRead: { archive: `${IN}/done` } }, { clock })
    expect(await poll()).toEqual(['one'])
    coordinator.snapshot(1)
    await coordinator.commit(1, clock.now())
    expect(await allFiles(fileSystem, IN)).toEqual(['day/a.txt'])
    await coordinator.commit(1)
    await put(fileSystem, 'day/a.txt', 'two\n')
    expect(await poll()).toEqual(['two'])
    coordinator.snapshot(2)
    await coordinator.commit(2)
    expect([await allFiles(fileSystem, IN), await poll()]).toEqual([['done/day/a.1.txt', 'done/day/a.txt'], []])
  })

  it('does not delete a file that was replaced after it was read', async () => {
    const fileSystem = await memoryWith({ a: 'one\n' })
    const { poll, coordinator } = watch({ paths: IN, fileSystem, afterRead: 'delete' })
    await poll()
    await put(fileSystem, 'a', 'two\n')
    coordinator.snapshot(1)
    await coordinator.commit(1)
    expect(await poll()).toEqual(['two'])
  })
})

describe('what is remembered', () => {
  it('levels off while 100,000 files come and go', async () => {
    const present = new Map()
    const inner = injectFaults(await memoryWith({ a: '' }))
    const fileSystem = {
      ...inner,
      stat: (path) => (path === IN ? inner.stat(IN) : present.get(path)),
      list: async function* () {
        yield* present.values()
      },
    }
    const clock = { now: () => round * 1000 }
    const coordinator = new FileSource({ paths: IN, fileSystem, clock, watch: { settle: 0 } }).createCoordinator()
    const sizes = []
    let round = 0
    for (; round < 100; round++) {
      present.clear()
      for (const id of range(round * 1000, round * 1000 + 1000))
        present.set(`${IN}/f${id}`, {
          path: `${IN}/f${id}`,
          kind: 'file',
          sizeBytes: 1,
          modifiedMs: id,
          version: `v${id}`,
        })
      for (
        let split = await coordinator.nextSplit({ id: 'r' });
        split;
        split = await coordinator.nextSplit({ id: 'r' })
      ) {
        coordinator.report({ splits: [{ id: split.id, status: 'done', doneBytes: 1 }] })
      }
      sizes.push(JSON.stringify(coordinator.snapshot()).length)
    }
    expect(coordinator.metrics).toMatchObject({ filesRead: 100_000, knownFiles: 3000 })
    expect(Math.max(...sizes.slice(50))).toBeLessThan(Math.max(...sizes.slice(0, 20)) * 1.3)
  })

  it('keeps its memory of a folder that has vanished, as a mount can', async () => {
    const root = `${tempFolder()}`
    writeFileSync(`${root}/a`, 'one\n')
    const { poll } = watch({ paths: root })
    await poll()
    renameSync(root, `${root}.away`)
    for (const _poll of range(0, 6)) await poll()
    renameSync(`${root}.away`, root)
    expect(await poll()).toEqual([])
  })

  it.each([false, true])('outlasts an empty mount point (also at the start of a run: %s)', async (isRestarted) => {
    const root = `${tempFolder()}/mount`
    mkdirSync(root)
    for (const name of ['same', 'replaced']) writeFileSync(`${root}/${name}`, 'one\n')
    let { poll, coordinator } = watch({ paths: root })
    await poll()
    renameSync(root, `${root}.away`)
    mkdirSync(root)
    if (isRestarted) poll = watch({ paths: root }, { restore: coordinator.snapshot() }).poll
    for (const _poll of range(0, 6)) await poll()
    rmSync(root, { recursive: true })
    renameSync(`${root}.away`, root)
    writeFileSync(`${root}/replaced`, 'another\n')
    expect([await poll(), await poll()]).toEqual([['another'], []])
  })

  it('can be bounded by age', async () => {
    const clock = manualClock()
    const fileSystem = await memoryWith({ a: 'one\n' }, { clock })
    const { poll, coordinator } = watch({ paths: IN, fileSystem, watch: { maxAge: '1 h' } }, { clock })
    expect(await poll()).toEqual(['one'])
    for (const _poll of range(0, 6)) expect(await poll(3_600_000)).toEqual([])
    expect(coordinator.metrics.knownFiles).toBe(0)
  })

  it('writes kilobytes for ten more files when 1,000,000 are known', async () => {
    const known = new KnownFiles()
    const add = (id) =>
      known.set(`s3://bucket/events/${id >> 10}/file-${id}.json`, `["${Math.imul(id, 0x9e3779b1) >>> 0}",1767225600]`)
    for (let id = 0; id < 1_000_000; id++) add(id)
    const inner = await memoryWith()
    let writtenBytes = 0
    const create = (path, content) => {
      writtenBytes += content.length
      return inner.create(path, content)
    }
    const location = { fileSystem: { ...injectFaults(inner), create }, folder: 'memory://state' }
    const log = await StateLog.takeOver(location, () => known.snapshot())
    expect(writtenBytes).toBeGreaterThan(5_000_000)
    for (const round of range(0, 50)) {
      writtenBytes = 0
      for (const id of range(0, 10)) add(1_000_000 + round * 10 + id)
      await log.append(known.snapshot())
      expect(writtenBytes).toBeLessThan(20_000)
    }
    expect(await StateLog.read(location)).toEqual(known.snapshot())
  })
})

describe('watermarks', () => {
  const at = (...minutes) => lines(minutes.map((minute) => ({ ts: new Date(minute * 60_000).toISOString() })))

  it('are held back by files that are found but unread', async () => {
    const fileSystem = await memoryWith({ a: at(50, 60), b: at(10) })
    const { poll, coordinator } = watch({
      paths: IN,
      fileSystem,
      format: 'jsonl',
      eventTime: { field: 'ts', lateness: '5 min' },
    })
    await poll(0, 1)
    expect(coordinator.watermark).toBe(-Infinity)
    await poll(0)
    expect(coordinator.watermark).toBe(55 * 60_000)
  })

  it('move on with the clock when the input is idle, and never go back', async () => {
    const fileSystem = await memoryWith({ a: at(60) })
    const { poll, coordinator } = watch({
      paths: IN,
      fileSystem,
      format: 'jsonl',
      eventTime: { field: 'ts', idle: '10 min' },
    })
    await poll()
    await poll(9 * 60_000)
    expect(coordinator.watermark).toBe(60 * 60_000)
    await poll(60_000)
    expect(coordinator.watermark).toBe(70 * 60_000)
    await put(fileSystem, 'b', at(61))
    await poll()
    expect(coordinator.watermark).toBe(70 * 60_000)
  })
})
