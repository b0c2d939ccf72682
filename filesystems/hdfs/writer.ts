import { checkVersion } from '../../src/base/errors.js'
import { joinPath } from '../../src/base/paths.js'
import type { FileHandle, InputFile, RecoverableStream, RecoverableWriter } from '../../src/contracts/file-system.js'
import { nameTaken, stagedDataLost } from '../remote/failures.js'
import type { RemoteSettings } from '../remote/options.js'
import { openRanges } from './reading.js'
import { HANDLE_VERSION, SEGMENT_SUFFIX, type SegmentHandle, SegmentStream } from './segment-stream.js'
import type { WebHdfs } from './web-hdfs.js'

function parseHandle(handle: FileHandle): SegmentHandle {
  checkVersion('the handle of this file', handle.version, HANDLE_VERSION, handle.target)
  return handle as SegmentHandle
}

const pathsOf = (handle: FileHandle): string[] => parseHandle(handle).segments.map(({ path }) => path)

/** Publishes by a rename, and knows its own files by their inode. */
export class HdfsWriter implements RecoverableWriter {
  readonly canResume = true
  readonly #hdfs: WebHdfs
  readonly #settings: RemoteSettings

  constructor(hdfs: WebHdfs, settings: RemoteSettings) {
    this.#hdfs = hdfs
    this.#settings = settings
  }

  async open(target: string, scratch: string): Promise<RecoverableStream> {
    return new SegmentStream(this.#hdfs, this.#settings, target, scratch, [])
  }

  async recover(handle: FileHandle, scratch: string): Promise<RecoverableStream> {
    const { target, segments } = parseHandle(handle)
    for (const { path, sizeBytes } of segments)
      if (((await this.#hdfs.status(path))?.length ?? -1) < sizeBytes) throw stagedDataLost(target)
    return new SegmentStream(this.#hdfs, this.#settings, target, scratch, segments)
  }

  async commit(handle: FileHandle): Promise<void> {
    const { target, segments, fileId } = parseHandle(handle)
    if (fileId === undefined) throw new Error('only a closed file can be committed')
    if (await this.#hdfs.rename(segments[0]!.path, target)) return
    const published = await this.#hdfs.status(target)
    if (published === undefined) throw stagedDataLost(target)
    if (published.fileId !== fileId) throw nameTaken(target)
  }

  /** A closed file is one segment. */
  async openStaged(handle: FileHandle): Promise<InputFile> {
    return openRanges(this.#hdfs, pathsOf(handle)[0]!, handle.sizeBytes)
  }

  async release(obsolete: FileHandle, successor?: FileHandle): Promise<void> {
    const needed = new Set(successor && pathsOf(successor))
    for (const path of pathsOf(obsolete)) if (!needed.has(path)) await this.#hdfs.delete(path)
  }

  async sweep(
    folder: string,
    keep: readonly FileHandle[],
    options: { readonly dryRun?: boolean } = {},
  ): Promise<string[]> {
    const needed = new Set(keep.flatMap(pathsOf))
    const garbage: string[] = []
    for await (const { pathSuffix } of this.#hdfs.children(folder)) {
      const path = joinPath(folder, pathSuffix)
      if (path.endsWith(SEGMENT_SUFFIX) && !needed.has(path)) garbage.push(path)
    }
    if (!options.dryRun) for (const path of garbage) await this.#hdfs.delete(path)
    return garbage
  }
}
