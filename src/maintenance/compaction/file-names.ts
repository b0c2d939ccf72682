import { isStorageError } from '../../base/errors.js'
import { baseName, joinPath, parentOf } from '../../base/paths.js'
import type { FileSystem } from '../../contracts/file-system.js'
import { realLocation } from '../../registry/locations.js'
import { hasOwnName } from '../../sources/files/own-output.js'

// Spark's `part-00000-UUID_00003.c000`, Hive's `000003_0` and `bucket_00003`, and Trino's `QUERY_bucket-00003`.
const BUCKET_NUMBER = /_\d{5,}\.c\d{3}|^part-.*_\d{5}(?:\.|$)|^0\d{4,5}_\d+(?:[._]|$)|bucket[-_]\d{5}/

const MAX_PREFIX_BYTES = 200

/** Why a file must keep its name, if it must. */
export function nameMatters(path: string): string | undefined {
  const name = baseName(path)
  if (BUCKET_NUMBER.test(name)) return 'its name may give its bucket in a bucketed table'
  return name === 'data' || name === 'index' ? 'its name is that of a part of a Hadoop MapFile' : undefined
}

/** A program keeps its log open, so the lines that it writes after the file was merged and deleted would be lost. */
export function isNamedAsLiveLog(path: string): boolean {
  return /^(?!part-).*\.log$/i.test(baseName(path)) && !hasOwnName(path)
}

/** The symbolic links among the files of a folder, and those of its files that they lead to. */
export function linkedAmong(paths: readonly string[]): Set<string> {
  const folder = realLocation(parentOf(paths[0]!))
  const placeOf = (path: string): string => joinPath(folder, baseName(path))
  const links = new Set(paths.filter((path) => realLocation(path) !== placeOf(path)))
  const targets = new Set(Array.from(links, realLocation))
  return new Set(paths.filter((path) => links.has(path) || targets.has(placeOf(path))))
}

/** The start of a name that sorts where the first of these files does. It does not grow when that was merged before. */
export function prefixInPlaceOf(paths: readonly string[]): string {
  const first = baseName(paths.toSorted()[0]!).replace(/(?<=\.\w+)-[0-9a-f]{16}-\d+\.\w+$/, '')
  // A name has at most 255 bytes.
  const characters = [...first]
  while (Buffer.byteLength(characters.join('')) > MAX_PREFIX_BYTES) characters.pop()
  return characters.join('')
}

/** The summary that lists the Parquet files of this folder by name, as Dask and pyarrow write at the top of a table. */
export async function findSummaryFile(fileSystem: FileSystem, folder: string): Promise<string | undefined> {
  const path = joinPath(folder, '_metadata')
  // A folder above the one given may be closed to us.
  const found = await fileSystem.stat(path).catch((error: unknown) => {
    if (!isStorageError(error, 'ACCESS_DENIED')) throw error
  })
  if (found?.kind === 'file') return path
  return baseName(folder).includes('=') ? findSummaryFile(fileSystem, parentOf(folder)) : undefined
}
