import { memoryFileSystem } from '../../filesystems/memory/index.js'
import { systemClock } from '../../src/base/clock.js'
import { withResolvers } from '../../src/base/concurrency.js'
import { clean, compact, FileSink, FileSource, readTableStatus, run } from '../../src/index.js'
import { readAll } from '../../src/io/files.js'
import { openTable } from '../../src/tables/open.js'
import { interceptFileSystem } from '../../src/testing/faults/intercept-file-system.js'
import { allFiles, collect, IN, lines, put } from './memory.js'

export const FORMATS = ['delta', 'iceberg']
export const LAKE = 'memory://test/lake'
export const DAY_MS = 86_400_000

/** The file that makes a commit. */
export const COMMIT_FILE = /_delta_log\/\d+\.json$|metadata\/v\d+\.metadata\.json$/

/** Upkeep at every chance. */
export const NO_RETENTION = {
  delta: {
    'delta.checkpointInterval': '2',
    'delta.logRetentionDuration': 'interval 0 seconds',
    'delta.deletedFileRetentionDuration': 'interval 0 seconds',
  },
  iceberg: { 'history.expire.max-snapshot-age-ms': '0', 'write.metadata.previous-versions-max': '1' },
}

/** A table in memory. Its clock runs in real time, and `skip` moves it ahead. */
export function lakeOf(format, defaults = {}) {
  let [aheadMs, inputs] = [0, 0]
  const clock = { now: () => Date.now() + aheadMs++, schedule: systemClock.schedule }
  const fileSystem = memoryFileSystem({ clock })
  const warnings = []
  const onEvent = ({ kind, message }) => kind === 'warning' && warnings.push(message)
  const sink = (options = {}) => new FileSink({ path: LAKE, format, fileSystem, clock, ...defaults, ...options })
  const source = (options = {}) => new FileSource({ paths: LAKE, fileSystem, ...options })
  const table = async () => (await openTable(format, { path: LAKE, fileSystem }, { clock })).table
  const rows = async (options) => (await collect(source(options))).sort((a, b) => a.id - b.id)
  return {
    ...{ fileSystem, clock, warnings, onEvent, sink, source, table, rows },
    skip(ms) {
      aheadMs += ms
    },
    ids: async (options) => (await rows(options)).map(({ id }) => id),
    status: () => readTableStatus({ destination: LAKE, fileSystem }),
    names: (pattern) => allFiles(fileSystem, LAKE).then((all) => all.filter((name) => pattern.test(name)).sort()),
    text: async (name) => String(await readAll(fileSystem, await fileSystem.stat(`${LAKE}/${name}`))),
    compact: (options) => compact({ path: LAKE, fileSystem, clock, ...options }),
    clean: (options) => clean({ destination: LAKE, fileSystem, clock, ...options }),
    /** The versions that changed rows, with the number of files that each added. */
    async commits() {
      const all = await collect((await (await table()).load()).commitsAfter(null))
      return Promise.all(all.map(async ({ files }) => (await files()).length))
    },
    /** Adds a file to the input of `copy`. */
    add: (records) => put(fileSystem, `${inputs++}.jsonl`, lines(records)),
    copy: ({ sink: sinkOptions, source: sourceOptions, ...options } = {}) =>
      run({
        source: new FileSource({ paths: IN, fileSystem, ...sourceOptions }),
        sink: sink(sinkOptions),
        onEvent,
        ...options,
      }),
    /** Another writer's commit. */
    async append(records, options = {}) {
      const writer = await sink(options).createWriter({ bounded: true, onWarning: (message) => warnings.push(message) })
      await writer.writeBatch(records)
      await writer.close()
    },
    /** Calls `hook(perform)` in place of the first operation that matches. */
    hooked(name, pattern, hook) {
      let isDue = true
      return interceptFileSystem(fileSystem, (operation, path, perform) => {
        if (!isDue || operation !== name || !pattern.test(path)) return perform(undefined)
        isDue = false
        return hook(perform)
      })
    },
    /** A store on which the first such operation waits for `release`. */
    holding(name, pattern) {
      const [arrived, released] = [withResolvers(), withResolvers()]
      const held = this.hooked(name, pattern, async (perform) => {
        arrived.resolve()
        await released.promise
        return perform(undefined)
      })
      return { fileSystem: held, arrived: arrived.promise, release: released.resolve }
    },
  }
}

export const withIds = (ids, more = {}) => ids.map((id) => ({ id, ...more }))

/** Dies just before or just after the next commit, and stays dead. */
export function dyingAtCommit(lake, when) {
  let isDead = false
  return interceptFileSystem(lake.fileSystem, async (name, path, perform) => {
    if (name === 'close') return perform(undefined)
    const isCommit = !isDead && name === 'create' && COMMIT_FILE.test(path)
    if (!isCommit) return perform(isDead ? 'crash' : undefined)
    isDead = true
    return perform(when === 'before' ? 'crash' : 'lost-answer')
  })
}
