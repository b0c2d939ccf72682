import { baseName, joinPath } from '../../base/paths.js'
import type { FileStatus, FileSystem } from '../../contracts/file-system.js'
import { listFolder } from '../metadata-files.js'

export const LOG_FOLDER = '_delta_log'

const COMMIT_NAME = /^\d{20}\.json$/
/** Classic, in parts, or named by a UUID. */
const CHECKPOINT_NAME = /^\d{20}\.checkpoint\.(?:parquet|\d{10}\.(\d{10})\.parquet|[\w-]+\.(?:json|parquet))$/

export interface CheckpointFiles {
  readonly version: number
  readonly parts: readonly FileStatus[]
}

export interface LogListing {
  /** Every file whose name starts with a version, also checksums and compacted ranges. Oldest first. */
  readonly files: readonly { readonly version: number; readonly file: FileStatus }[]
  /** Oldest first. */
  readonly commits: ReadonlyMap<number, FileStatus>
  /** The complete ones, newest first. */
  readonly checkpoints: readonly CheckpointFiles[]
}

const padded = (version: number): string => String(version).padStart(20, '0')

export function commitPath(root: string, version: number): string {
  return joinPath(root, LOG_FOLDER, `${padded(version)}.json`)
}

export function checkpointPath(root: string, version: number): string {
  return joinPath(root, LOG_FOLDER, `${padded(version)}.checkpoint.parquet`)
}

export function lastCheckpointPath(root: string): string {
  return joinPath(root, LOG_FOLDER, '_last_checkpoint')
}

export async function listLog(fileSystem: FileSystem, root: string): Promise<LogListing> {
  const files = (await listFolder(fileSystem, joinPath(root, LOG_FOLDER)))
    .map((file) => ({ version: Number(/^\.?(\d{20})\./.exec(baseName(file.path))?.[1]), file }))
    .filter(({ version }) => !Number.isNaN(version))
    .sort((a, b) => a.version - b.version)
  const commits = new Map<number, FileStatus>()
  const groups = new Map<string, { version: number; parts: FileStatus[]; count: number }>()
  for (const { version, file } of files) {
    const name = baseName(file.path)
    if (COMMIT_NAME.test(name)) commits.set(version, file)
    const match = file.sizeBytes > 0 ? CHECKPOINT_NAME.exec(name) : null
    if (match === null) continue
    const key = match[1] === undefined ? name : `${version} ${match[1]}`
    if (!groups.has(key)) groups.set(key, { version, parts: [], count: Number(match[1] ?? 1) })
    groups.get(key)!.parts.push(file)
  }
  const checkpoints = [...groups.values()].filter(({ parts, count }) => parts.length === count).reverse()
  return { files, commits, checkpoints }
}
