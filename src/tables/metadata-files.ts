// Small files that tables keep about themselves.

import { StorageError } from '../base/errors.js'
import { baseName, joinPath, parentOf } from '../base/paths.js'
import type { FileStatus, FileSystem, InputFile } from '../contracts/file-system.js'
import { fileInMemory, openChecked, readAll } from '../io/files.js'
import { createOwn } from '../state/state-file.js'

const WHOLE_READ_BYTES = 1024 * 1024

export async function statListed(fileSystem: FileSystem, path: string): Promise<FileStatus> {
  const status = await fileSystem.stat(path)
  if (status?.kind === 'file') return status
  throw new StorageError({
    code: 'NOT_FOUND',
    path,
    problem: 'the table lists this file, but it is gone',
    remedy: 'Put it back. If a clean-up has removed it with an old version, read a later one',
  })
}

/** Opens a file that a table lists. A small one costs one read, however often its format looks at it. */
export async function openListed(fileSystem: FileSystem, path: string): Promise<InputFile> {
  const status = await statListed(fileSystem, path)
  if (status.sizeBytes > WHOLE_READ_BYTES) return openChecked(fileSystem, status)
  return fileInMemory(path, await readAll(fileSystem, status))
}

export async function listFolder(fileSystem: FileSystem, folder: string): Promise<FileStatus[]> {
  const files: FileStatus[] = []
  for await (const entry of fileSystem.list(folder)) if (entry.kind === 'file') files.push(entry)
  return files
}

/** Whether a file is still the one that it was. Another of its name would be that of a writer that had been frozen. */
export async function isUnchanged(fileSystem: FileSystem, file: FileStatus): Promise<boolean> {
  return (await fileSystem.stat(file.path))?.version === file.version
}

/** Where Hadoop keeps a local file's checksum. It refuses a file that no longer matches it. */
export function checksumFileOf(path: string): string {
  return joinPath(parentOf(path), `.${baseName(path)}.crc`)
}

/** For a file that only hints at the newest version, and that readers can do without for a moment. */
export async function replaceHint(fileSystem: FileSystem, path: string, text: string): Promise<void> {
  await Promise.all([path, checksumFileOf(path)].map((each) => fileSystem.delete(each)))
  await createOwn(fileSystem, path, Buffer.from(text))
}

/** Only a store with real folders has checksum files. */
export async function deleteWithChecksum(fileSystem: FileSystem, path: string): Promise<void> {
  await fileSystem.delete(path)
  if (fileSystem.deleteEmptyFolder !== undefined) await fileSystem.delete(checksumFileOf(path))
}
