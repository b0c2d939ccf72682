import type { InputFile } from './input-file.js'
import type { RecoverableWriter } from './recoverable-writer.js'

export type FileStatus = {
  readonly path: string
  readonly kind: 'file' | 'folder'
  readonly sizeBytes: number
  readonly modifiedMs: number
  /** Changes whenever the content does: an ETag, a generation, or size and time. `stat` and `list` agree on it. */
  readonly version: string
  /** Stays the same when the file is renamed or grows, where the store has such a thing (an inode). */
  readonly identity?: string
}

export interface ListOptions {
  /** Yield the files at every depth, and no folders. Otherwise, the files and folders directly inside. */
  readonly recursive?: boolean
  /** Only entries whose first name below the folder starts with this. */
  readonly prefix?: string
  /** Lets a recursive listing skip a folder. A hint: a store with flat keys may yield its files anyway. */
  readonly descend?: (folder: string) => boolean
  /**
   * For a small folder in which a file is created and then an older one deleted: show at least one of the two. A store
   * that lists it in a single request does so anyway.
   */
  readonly consistent?: boolean
}

export type BlockLocation = {
  readonly offsetBytes: number
  readonly lengthBytes: number
  readonly hosts: readonly string[]
}

/**
 * A store of files. Every method takes whole locations, fails with a `StorageError`, and sees the effect of every
 * call that finished before it began. Folders come into being with their files.
 */
export interface FileSystem {
  /** Undefined if nothing is there. A prefix with objects below it is a folder. */
  stat(path: string): Promise<FileStatus | undefined>
  /** Streams entries in a stable order. A missing folder is empty. Hidden names are listed too. */
  list(folder: string, options?: ListOptions): AsyncIterable<FileStatus>
  /**
   * Opens the version that `stat` or `list` reported. `NOT_FOUND` and `FILE_CHANGED` may wait for the first read.
   * With `growing`, a store that can append need not count bytes added since then as a change.
   */
  open(file: FileStatus, options?: { readonly growing?: boolean }): Promise<InputFile>
  /**
   * Creates a file, whole or not at all, and durably. Fails with `ALREADY_EXISTS` if the name is taken, so of two
   * racing calls one wins. After a lost answer that may be the caller's own file: compare the content to find out.
   * A crash may leave a hidden temporary file in the same folder.
   */
  create(path: string, content: Uint8Array): Promise<void>
  /** Deletes a file durably. A missing file is no error. */
  delete(path: string): Promise<void>
  /** Removes a folder if it is empty, and otherwise does nothing. Absent where folders are only prefixes. */
  deleteEmptyFolder?(folder: string): Promise<void>
  /** The hosts that hold each block, where the store has such a thing. */
  blockLocations?(file: FileStatus): Promise<readonly BlockLocation[]>
  readonly writer: RecoverableWriter
}
