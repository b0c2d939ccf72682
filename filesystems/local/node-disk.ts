import * as fs from 'node:fs'
import { setImmediate } from 'node:timers/promises'
import { promisify } from 'node:util'
import { uptimeMs } from '../../src/base/clock.js'
import type { CheckedRead, Disk, DiskFile, DiskStat } from '../posix/disk.js'
import { unless } from '../posix/errno.js'

const FLAGS = { read: 'r', create: 'wx', write: 'r+' } as const
const { S_IFMT, S_IFREG, S_IFDIR } = fs.constants
const [open, close, read, write, stat, fstat, fsync] = [
  promisify(fs.open),
  promisify(fs.close),
  promisify(fs.read),
  promisify(fs.write),
  promisify(fs.stat),
  promisify(fs.fstat),
  promisify(fs.fsync),
]

const MAX_QUICK_READ_BYTES = 64 * 1024
const SLOW_CALL_MS = 1
const MAX_SLOW_CALLS = 8
// On a busy machine a call is slow now and then, whatever the disk. The pool would then be slower still.
const TOLERATED_SLOW_SHARE = 0.2
const YIELD_EVERY_MS = 10
const RETRY_QUICK_AFTER_MS = 1000

let slowCalls = 0
let [yieldedAtMs, pooledUntilMs] = [0, 0]

/**
 * A cached look-up takes microseconds, and a trip through the thread pool many times that, which is most of the cost of
 * a small file. So such calls are made on this thread, for as long as the disk answers at once. Undefined otherwise.
 */
function directly<Result>(calls: () => Result, count = 1): Promise<Result> | undefined {
  const startedMs = uptimeMs()
  if (startedMs < pooledUntilMs) return undefined
  let result: Result
  try {
    result = calls()
  } catch (error) {
    return Promise.reject(error)
  }
  const nowMs = uptimeMs()
  const isSlow = nowMs - startedMs > SLOW_CALL_MS * count
  slowCalls = isSlow ? slowCalls + count : Math.max(0, slowCalls - TOLERATED_SLOW_SHARE * count)
  if (slowCalls >= MAX_SLOW_CALLS) [slowCalls, pooledUntilMs] = [0, nowMs + RETRY_QUICK_AFTER_MS]
  if (nowMs - yieldedAtMs <= YIELD_EVERY_MS) return Promise.resolve(result)
  // Timers and signals need a turn too.
  yieldedAtMs = nowMs
  return setImmediate(result)
}

function quickly<Result>(direct: () => Result, pooled: () => Promise<Result>): Promise<Result> {
  return directly(direct) ?? pooled()
}

function statOrError(path: string): DiskStat | Error {
  try {
    return toDiskStat(fs.statSync(path))
  } catch (error) {
    return error as Error
  }
}

function readChecked(descriptor: number, into: Uint8Array, position: number): CheckedRead {
  return { count: fs.readSync(descriptor, into, 0, into.length, position), stat: toDiskStat(fs.fstatSync(descriptor)) }
}

function readOnceSync(path: string, into: Uint8Array): CheckedRead {
  const descriptor = fs.openSync(path, 'r')
  try {
    return readChecked(descriptor, into, 0)
  } finally {
    fs.closeSync(descriptor)
  }
}

function toDiskStat(stats: fs.Stats): DiskStat {
  const type = stats.mode & S_IFMT
  const kind = type === S_IFREG ? 'file' : type === S_IFDIR ? 'folder' : 'other'
  return { kind, sizeBytes: stats.size, modifiedMs: stats.mtimeMs, identity: `${stats.dev}:${stats.ino}` }
}

function toDiskFile(opened: number, isReadOnly: boolean): DiskFile {
  // A closed descriptor's number goes to the next file that is opened, so a late call must fail instead of using it.
  let descriptor = opened
  let pendingCount = 0
  let onIdle: (() => void) | undefined
  const using = async <Result>(call: (descriptor: number) => Promise<Result>): Promise<Result> => {
    if (descriptor < 0) throw Object.assign(new Error('the file is closed'), { code: 'EBADF' })
    pendingCount++
    try {
      return await call(descriptor)
    } finally {
      if (--pendingCount === 0) onIdle?.()
    }
  }
  return {
    read: (into, position) =>
      using((fd) => {
        const pooled = async (): Promise<number> => (await read(fd, into, 0, into.length, position)).bytesRead
        return into.length > MAX_QUICK_READ_BYTES
          ? pooled()
          : quickly(() => fs.readSync(fd, into, 0, into.length, position), pooled)
      }),
    readAtOnce(into, position) {
      const result = descriptor < 0 ? undefined : directly(() => readChecked(descriptor, into, position))
      // Writes go on only in a turn of the event loop, and much is written for each large read.
      return into.length > MAX_QUICK_READ_BYTES ? result?.then((checked) => setImmediate(checked)) : result
    },
    write: (bytes, position) => using(async (fd) => (await write(fd, bytes, 0, bytes.length, position)).bytesWritten),
    stat: () =>
      using(async (fd) =>
        toDiskStat(
          await quickly(
            () => fs.fstatSync(fd),
            () => fstat(fd),
          ),
        ),
      ),
    sync: () => using(fsync),
    async close() {
      const fd = descriptor
      descriptor = -1
      if (fd < 0) return
      if (pendingCount > 0) await new Promise<void>((resolve) => (onIdle = resolve))
      await (isReadOnly
        ? quickly(
            () => fs.closeSync(fd),
            () => close(fd),
          )
        : close(fd))
    },
  }
}

export const nodeDisk: Disk = {
  async open(path, mode) {
    const pooled = (): Promise<number> => open(path, FLAGS[mode])
    return toDiskFile(
      await (mode === 'read' ? quickly(() => fs.openSync(path, 'r'), pooled) : pooled()),
      mode === 'read',
    )
  },
  stat: async (path) =>
    toDiskStat(
      await quickly(
        () => fs.statSync(path),
        () => stat(path),
      ),
    ),
  statAll: (paths) => directly(() => paths.map(statOrError), paths.length),
  readOnce: (path, into) => directly(() => readOnceSync(path, into)),
  realPath: async (path) => {
    const real = await fs.promises.realpath(path)
    return process.platform === 'win32' ? real.replaceAll('\\', '/') : real
  },
  readFolder: (path) => fs.promises.readdir(path),
  makeFolder: (path) => fs.promises.mkdir(path),
  removeFolder: (path) => fs.promises.rmdir(path),
  async syncFolder(path) {
    // Windows cannot sync a folder, and some network and read-only mounts answer EINVAL.
    if (process.platform === 'win32') return
    const folder = await nodeDisk.open(path, 'read')
    await unless(['EINVAL', 'ENOTSUP'], folder.sync()).finally(() => folder.close())
  },
  link: (existing, path) => fs.promises.link(existing, path),
  unlink: (path) => fs.promises.unlink(path),
}
