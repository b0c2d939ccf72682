import { mkdir, open, rename, rm } from 'node:fs/promises'
import { basename, dirname, join } from 'node:path'
import { forEachConcurrently } from '../../src/base/concurrency.js'
import { randomId } from '../../src/base/random.js'
import { parseCount } from '../../src/base/units.js'
import type { FileStatus, FileSystem } from '../../src/contracts/file-system.js'
import { notFound } from './failures.js'

export interface Download {
  /** A location, or an entry from `list`, which saves a request. */
  readonly from: string | FileStatus
  /** A local path. A file that is there is replaced. */
  readonly to: string
}

export interface DownloadOptions {
  /** Files copied at once, each with up to three requests under way. Default: 4. */
  readonly concurrency?: number
  readonly signal?: AbortSignal
}

/** Copies files to local disk, several at once. Each appears whole or not at all. */
export function downloadFiles(
  fileSystem: FileSystem,
  downloads: Iterable<Download>,
  { concurrency = 4, signal }: DownloadOptions = {},
): Promise<void> {
  return forEachConcurrently(downloads, parseCount(concurrency, 'concurrency'), async ({ from, to }) => {
    signal?.throwIfAborted()
    const status = typeof from === 'string' ? await fileSystem.stat(from) : from
    if (status?.kind !== 'file') throw notFound(typeof from === 'string' ? from : from.path)
    await mkdir(dirname(to), { recursive: true })
    const temporary = join(dirname(to), `.${basename(to).slice(0, 50)}.${randomId()}.tmp`)
    const input = await fileSystem.open(status)
    try {
      const output = await open(temporary, 'wx')
      try {
        for await (const chunk of input.stream(0, input.sizeBytes)) await output.appendFile(chunk, { signal })
        await output.sync()
      } finally {
        await output.close()
      }
      await rename(temporary, to)
    } finally {
      await Promise.all([input.close(), rm(temporary, { force: true })])
    }
  })
}
