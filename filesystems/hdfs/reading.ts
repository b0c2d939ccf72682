import { isStorageError } from '../../src/base/errors.js'
import { joinPath } from '../../src/base/paths.js'
import type { BlockLocation, FileStatus, InputFile, ListOptions } from '../../src/contracts/file-system.js'
import { fileChanged, notFound } from '../remote/failures.js'
import { type RangeBody, RangedInput } from '../remote/ranged-input.js'
import type { HdfsStatus, WebHdfs } from './web-hdfs.js'

export const toStatus = (path: string, { type, length, modificationTime, fileId }: HdfsStatus): FileStatus => ({
  path,
  kind: type === 'DIRECTORY' ? 'folder' : 'file',
  sizeBytes: length,
  modifiedMs: modificationTime,
  version: `${fileId}-${length}-${modificationTime}`,
  identity: `${fileId}`,
})

export async function* listFolder(hdfs: WebHdfs, folder: string, options: ListOptions): AsyncIterable<FileStatus> {
  const { recursive = false, prefix = '', descend } = options
  for await (const child of hdfs.children(folder)) {
    if (!child.pathSuffix.startsWith(prefix)) continue
    const status = toStatus(joinPath(folder, child.pathSuffix), child)
    if (status.kind === 'file' || !recursive) yield status
    else if (descend?.(status.path) ?? true) yield* listFolder(hdfs, status.path, { recursive, descend })
  }
}

/** `verify` runs after each read, and when one fails in a way that a shorter file would explain. */
export function openRanges(hdfs: WebHdfs, path: string, sizeBytes: number, verify?: () => Promise<void>): InputFile {
  const fetch = async (offset: number, end: number, signal: AbortSignal): Promise<RangeBody> => {
    try {
      const query = { op: 'OPEN', offset, length: end - offset }
      const chunks = await hdfs.sendOnce(path, query, { method: 'GET', signal })
      return { offsetBytes: offset, chunks }
    } catch (error) {
      if (isStorageError(error, 'UNAVAILABLE', 'IO_ERROR') && error.problem.includes('Exception')) await verify?.()
      throw error
    }
  }
  return new RangedInput({ path, sizeBytes, fetch, verify }, hdfs.retry)
}

/** WebHDFS has no conditional read, so the file's status is compared afterwards. */
export function openFile(hdfs: WebHdfs, file: FileStatus, growing: boolean): InputFile {
  return openRanges(hdfs, file.path, file.sizeBytes, async () => {
    const found = await hdfs.status(file.path)
    if (found === undefined) throw notFound(file.path)
    const isSame = growing
      ? file.version.startsWith(`${found.fileId}-`) && found.length >= file.sizeBytes
      : toStatus(file.path, found).version === file.version
    if (!isSame) throw fileChanged(file.path)
  })
}

export async function blockLocations(hdfs: WebHdfs, path: string): Promise<BlockLocation[]> {
  type Current = { BlockLocations: { BlockLocation: { offset: number; length: number; hosts: string[] }[] } }
  type Block = { startOffset: number; block: { numBytes: number }; locations: { hostName: string }[] }
  try {
    const { BlockLocations } = await hdfs.call<Current>('GET', path, { op: 'GETFILEBLOCKLOCATIONS' })
    return BlockLocations.BlockLocation.map(({ offset, length, hosts }) => ({
      offsetBytes: offset,
      lengthBytes: length,
      hosts,
    }))
  } catch (error) {
    if (!isStorageError(error, 'IO_ERROR')) throw error
  }
  // Older servers know only this operation.
  const query = { op: 'GET_BLOCK_LOCATIONS' }
  const { LocatedBlocks } = await hdfs.call<{ LocatedBlocks: { locatedBlocks: Block[] } }>('GET', path, query)
  return LocatedBlocks.locatedBlocks.map(({ startOffset, block, locations }) => ({
    offsetBytes: startOffset,
    lengthBytes: block.numBytes,
    hosts: locations.map(({ hostName }) => hostName),
  }))
}
