import {
  appendFileSync,
  copyFileSync,
  existsSync,
  mkdirSync,
  readFileSync,
  renameSync,
  rmSync,
  truncateSync,
  utimesSync,
  writeFileSync,
} from 'node:fs'
import { gzipSync } from 'node:zlib'
import { describe, expect, it } from 'vitest'
import { localFileSystem } from '../../../filesystems/local/index.js'
import { Random } from '../../../src/base/random.js'
import { FileSink, FileSource, run } from '../../../src/index.js'
import { logNameOf } from '../../../src/sources/files/follow/log-names.js'
import { watch } from '../../support/following.js'
import { collect, range } from '../../support/memory.js'
import { tempFolder } from '../../support/temp.js'

function quickClock() {
  let nowMs = Date.now()
  const advance = (ms) => {
    nowMs += ms
  }
  return { now: () => nowMs, advance }
}

function seeded(seed) {
  const random = new Random(seed)
  return (below) => random.between(0, below - 1)
}

/** Writes a file in several goes, as a slow copy does. `content` is asked anew each time, since its original may grow. */
function* slowly(path, content, random) {
  writeFileSync(path, '')
  for (let done = 0; done < content().length; ) {
    yield
    const piece = content().subarray(done, done + 1 + random(content().length))
    appendFileSync(path, piece)
    done += piece.length
  }
}

function* compress(path, random) {
  const packed = gzipSync(readFileSync(path))
  yield* slowly(`${path}.gz`, () => packed, random)
  yield
  rmSync(path)
}

/** One run of logrotate, which pauses after each system call. */
function* rotate(log, number, { copies, compression, naming }, random) {
  const isDated = naming === 'dated'
  const nameOf = (index) => (naming === 'extension' ? log.replace(/log$/, `${index}.log`) : `${log}.${index}`)
  for (let index = number; index >= 1 && !isDated; index--) {
    if (index === 1 && compression === 'delayed' && existsSync(nameOf(1))) yield* compress(nameOf(1), random)
    for (const ending of ['.gz', '']) {
      if (existsSync(nameOf(index) + ending)) renameSync(nameOf(index) + ending, nameOf(index + 1) + ending)
      yield
    }
  }
  if (isDated && compression === 'delayed' && number > 1) yield* compress(`${log}-2026010${number - 1}`, random)
  const rotated = isDated ? `${log}-2026010${number}` : nameOf(1)
  if (copies) {
    yield* slowly(rotated, () => readFileSync(log), random)
    truncateSync(log)
  } else {
    renameSync(log, rotated)
    yield
    appendFileSync(log, '')
  }
  yield
  if (compression === 'at once') yield* compress(rotated, random)
}

const MODES = [false, true].flatMap((copies) =>
  ['none', 'at once', 'delayed'].flatMap((compression) =>
    ['numbered', 'dated', 'extension'].flatMap((naming) =>
      [false, true].map((isListed) => ({ copies, compression, naming, isListed })),
    ),
  ),
)
const SEEDS = Number(process.env.MILLRACE_ROTATION_SEEDS ?? 4)

describe.each(MODES)('copies: $copies, compression: $compression, names: $naming, in the source: $isListed', (mode) => {
  it.each(range(1, SEEDS + 1))('gives each line once, with seed %i', async (seed) => {
    const random = seeded(seed * 100 + MODES.indexOf(mode))
    const folder = tempFolder()
    const log = `${folder}/${['app.log', 'app.log', '10.0.0.1.log'][seed % 3]}`
    const written = []
    const write = () => {
      const added = range(0, 1 + random(random(4) === 0 ? 150 : 3)).map(
        (line) => `line ${written.length + line} ${'x'.repeat(random(60))}`,
      )
      written.push(...added)
      appendFileSync(log, `${added.join('\n')}\n`)
    }
    function* story() {
      for (const number of range(1, 5)) {
        for (const _step of rotate(log, number, mode, random)) {
          if (random(3) === 0) write()
          yield
        }
        if (random(4) > 0) write()
      }
    }
    const steps = story()
    let [isTold, racesPolls] = [false, false]
    const step = () => {
      isTold ||= steps.next().done
    }
    // Rotation also goes on between any two operations of a poll.
    const disk = localFileSystem()
    const racing =
      (call) =>
      (...args) => {
        while (racesPolls && !isTold && random(4) === 0) step()
        return call.apply(disk, args)
      }
    const fileSystem = {
      stat: racing(disk.stat),
      list: racing(disk.list),
      open: racing(disk.open),
      deleteEmptyFolder() {},
    }
    const options = {
      paths: mode.isListed ? folder : log,
      fileSystem,
      onChange: 'follow',
      watch: { settle: random(2) * 2000 },
    }
    const watcher = watch(options, { clock: quickClock() })
    const read = []
    const poll = async () => read.push(...(await watcher.poll()))

    if (random(2) === 0) write()
    appendFileSync(log, '')
    for (const _poll of range(0, 3)) await poll()
    racesPolls = seed % 2 === 0
    while (!isTold) {
      const isStopped = random(12) === 0
      for (let count = isStopped ? random(60) : random(3); count > 0 && !isTold; count--) step()
      if (isStopped) watcher.restart()
      await poll()
    }
    for (const _poll of range(0, 10)) await poll()
    expect(read.toSorted()).toEqual(written.toSorted())
    expect([watcher.warnings, watcher.coordinator.metrics.backlogFiles]).toEqual([[], 0])
  })
})

describe.each(['app.log', '*'])('a log that is followed as %s', (pattern) => {
  async function follow(before = {}, options = {}) {
    const folder = tempFolder()
    const log = `${folder}/app.log`
    for (const [name, text] of Object.entries({ 'app.log': 'one\ntwo\n', ...before }))
      writeFileSync(`${folder}/${name}`, text)
    const watcher = watch({ paths: `${folder}/${pattern}`, onChange: 'follow', ...options }, { clock: quickClock() })
    const polls = async () => [...(await watcher.poll()), ...(await watcher.poll()), ...(await watcher.poll())]
    return { folder, log, watcher, polls, first: await polls() }
  }
  const pack = (from, to) => {
    writeFileSync(to, gzipSync(readFileSync(from)))
    rmSync(from)
  }

  it.each([false, true])(
    'gives no line again from a copy that lacks the last ones (compressed: %s)',
    async (isPacked) => {
      const { log, polls } = await follow()
      copyFileSync(log, `${log}.1`)
      appendFileSync(log, 'three\n')
      expect(await polls()).toEqual(['three'])
      truncateSync(log)
      appendFileSync(log, 'four\n')
      if (isPacked) pack(`${log}.1`, `${log}.1.gz`)
      expect(await polls()).toEqual(['four'])
    },
  )

  it('reads older rotations only if they are in the source, and never again', async () => {
    const { log, polls, first } = await follow({ 'app.log.1': 'old\n', 'app.log.2.gz': gzipSync('older\n') })
    expect(first.sort()).toEqual(pattern === '*' ? ['old', 'older', 'one', 'two'] : ['one', 'two'])
    renameSync(`${log}.2.gz`, `${log}.3.gz`)
    pack(`${log}.1`, `${log}.2.gz`)
    renameSync(log, `${log}.1`)
    writeFileSync(log, 'three\n')
    expect(await polls()).toEqual(['three'])
  })

  it('gives the lines of generations that begin alike', async () => {
    const { log, polls } = await follow({ 'app.log': 'started\n' })
    appendFileSync(log, 'a\n')
    pack(log, `${log}.2.gz`)
    writeFileSync(`${log}.1`, 'started\nb\n')
    writeFileSync(log, 'started\n')
    expect((await polls()).sort()).toEqual(['a', 'b', 'started', 'started'])
  })

  it('does not go on in other content when it is truncated after it was listed', async () => {
    const { log, watcher, polls } = await follow()
    appendFileSync(log, 'three\n')
    await watcher.poll(1000, 0)
    await watcher.coordinator.discover()
    copyFileSync(log, `${log}.1`)
    truncateSync(log)
    appendFileSync(log, 'a line that is longer than all before it\n')
    expect((await polls()).sort()).toEqual(['a line that is longer than all before it', 'three'])
  })

  it.each([
    ['moved away', (log) => renameSync(log, `${tempFolder()}/gone`), true],
    ['moved away and begun anew', (log) => [renameSync(log, `${tempFolder()}/gone`), writeFileSync(log, '')], true],
    ['truncated without a copy', (log) => truncateSync(log), false],
  ])('is reported and counted once when it is %s', async (_what, lose, isMoved) => {
    const { log, watcher, polls } = await follow()
    appendFileSync(log, 'lost\n')
    lose(log)
    expect([await polls(), await polls()]).toEqual([[], []])
    const fate = isMoved ? 'moved or deleted' : 'truncated'
    expect(watcher.warnings).toEqual([expect.stringMatching(`app.log was ${fate}, .* after byte 8 are not copied`)])
    expect(watcher.coordinator.metrics.filesMissing).toBe(1)
  })

  it('says nothing when a finished rotation expires', async () => {
    const { log, watcher, polls } = await follow()
    renameSync(log, `${log}.1`)
    writeFileSync(log, '')
    await polls()
    rmSync(`${log}.1`)
    expect([await polls(), watcher.warnings, watcher.coordinator.metrics.knownFiles]).toEqual([[], [], 1])
  })

  it('keeps its format under a rotated name', async () => {
    const { log, polls } = await follow({ 'app.log': 'a,b\n1,2\n' }, { format: undefined })
    appendFileSync(log, '3,4\n')
    pack(log, `${log}.1.gz`)
    expect(await polls()).toEqual(['3,4'])
  })
})

it('reads a log that came and was rotated out of the source between two polls', async () => {
  const log = `${tempFolder()}/app.log`
  const { poll } = watch({ paths: log, onChange: 'follow' })
  await poll()
  writeFileSync(`${log}.1`, 'one\n')
  writeFileSync(log, 'two\n')
  expect((await poll()).sort()).toEqual(['one', 'two'])
})

it('reads a log that came and was rotated out of the source while it was stopped', async () => {
  const folder = tempFolder()
  const { poll } = watch({ paths: `${folder}/*.log`, onChange: 'follow' }, { restarts: true })
  await poll()
  writeFileSync(`${folder}/app.log.1`, 'one\n')
  writeFileSync(`${folder}/app.log`, 'two\n')
  expect((await poll()).sort()).toEqual(['one', 'two'])
})

it.each([
  ['app.log.bak', 'one\n'],
  ['app.2.log', 'other\n'],
])('does not take %s outside the source for a rotation', async (name, content) => {
  const folder = tempFolder()
  const log = `${folder}/app.log`
  writeFileSync(log, 'one\n')
  utimesSync(log, 1, 1)
  const { poll, warnings } = watch({ paths: log, onChange: 'follow' })
  await poll()
  writeFileSync(`${folder}/${name}`, content)
  appendFileSync(log, 'two\n')
  expect(await poll()).toEqual(['two'])
  renameSync(log, `${log}.1`)
  writeFileSync(log, 'three\n')
  expect([await poll(), await poll()]).toEqual([['three'], []])
  expect(warnings).toEqual([expect.stringMatching(`${name} is not read. If it is a rotation of .*app.log, add it`)])
})

it('follows worker.1.log beside worker.log as a log of its own, also when it is rotated', async () => {
  const folder = tempFolder()
  const log = `${folder}/worker.1.log`
  writeFileSync(`${folder}/worker.log`, 'main\n')
  writeFileSync(log, 'half')
  const { poll, warnings } = watch({ paths: `${folder}/*.log`, onChange: 'follow' })
  expect([await poll(), await poll()]).toEqual([['main'], []])
  appendFileSync(log, ' a line\n')
  copyFileSync(log, `${log}.2`)
  expect(await poll()).toEqual(['half a line'])
  writeFileSync(`${log}.1`, 'between\n')
  writeFileSync(log, 'new\nhal')
  expect([(await poll()).sort(), await poll(), warnings]).toEqual([['between', 'new'], [], []])
})

it('reads the older rotations once the source includes them', async () => {
  const log = `${tempFolder()}/app.log`
  writeFileSync(`${log}.1`, 'one\n')
  writeFileSync(log, 'two\n')
  const first = watch({ paths: log, onChange: 'follow' })
  expect(await first.poll()).toEqual(['two'])
  const { poll } = watch({ paths: `${log}*`, onChange: 'follow' }, { restore: first.coordinator.snapshot() })
  expect([await poll(), await poll()]).toEqual([['one'], []])
})

it('follows a slow copy into a folder for old logs', async () => {
  const folder = tempFolder()
  mkdirSync(`${folder}/old`)
  writeFileSync(`${folder}/app.log`, 'one\n')
  const { poll } = watch({ paths: folder, onChange: 'follow' })
  await poll()
  appendFileSync(`${folder}/app.log`, 'two\n')
  copyFileSync(`${folder}/app.log`, `${folder}/old/app.log.1`)
  expect([await poll(), await poll()]).toEqual([['two'], []])
  truncateSync(`${folder}/app.log`)
  expect([await poll(), await poll()]).toEqual([[], []])
})

it('follows logs that have a new dated name each day, and lets old ones go', async () => {
  const folder = tempFolder()
  const { poll, warnings } = watch({ paths: `${folder}/*.log`, onChange: 'follow' }, { clock: quickClock() })
  for (const day of [1, 2]) writeFileSync(`${folder}/app-2026010${day}.log`, 'started\n')
  utimesSync(`${folder}/app-20260101.log`, 1, 1)
  expect([await poll(), await poll()]).toEqual([['started', 'started'], []])
  rmSync(`${folder}/app-20260101.log`)
  appendFileSync(`${folder}/app-20260102.log`, 'more\npart of a li')
  expect([await poll(), await poll(), await poll(), warnings]).toEqual([['more'], [], [], []])
})

it('goes on from run to run without a watch, and counts what it cannot find in the summary', async () => {
  const [folder, path] = [tempFolder(), tempFolder()]
  const log = `${folder}/app.log`
  const source = new FileSource({ paths: log, onChange: 'follow' })
  const copy = () => run({ source, sink: new FileSink({ path }), onEvent: () => {} })
  writeFileSync(log, 'one\n')
  await copy()
  writeFileSync(`${log}.1.gz`, gzipSync('one\ntwo\n'))
  writeFileSync(log, 'three\n')
  expect(await copy()).toMatchObject({ records: 2, filesMissing: 0 })
  writeFileSync(log, 'four, after others\n')
  expect(await copy()).toMatchObject({ records: 1, filesMissing: 1 })
  const lines = (await collect(new FileSource({ paths: path }))).map(({ line }) => line)
  expect(lines.sort()).toEqual(['four, after others', 'one', 'three', 'two'])
})

it.each([
  ...[
    '.1',
    '.12.gz',
    '-20260131',
    '-2026013123.zst',
    '.2026-01-31',
    '-20260131-1769817600',
    '-31-01-2026',
    '202605',
    '.old',
  ].map((ending) => [`app.log${ending}`, 'app.log']),
  ['app.1.log.gz', 'app.log'],
  ['app-20260131.log', 'app.log'],
  ['syslog.1', 'syslog'],
  ['worker-2.log', 'worker-2.log'],
  ['node-1', 'node-1'],
])('knows %s as a file of %s', (name, log) => {
  expect(logNameOf(`/var/log/${name}`)).toBe(log)
})
