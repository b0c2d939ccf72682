import type { Json } from '../base/json.js'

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

/** One version of a file. Reads fail with `FILE_CHANGED` instead of mixing it with another. */
export interface InputFile {
  readonly path: string
  readonly sizeBytes: number
  /** Exactly the bytes from `start` up to `end`, or up to the file's size. Never fewer. The caller owns the result. */
  read(start: number, end: number): Promise<Uint8Array>
  /** The same bytes in chunks, read ahead. The caller owns each chunk. */
  stream(start: number, end: number): AsyncIterable<Uint8Array>
  close(): Promise<void>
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

/** Names the durable bytes of an unfinished file. Plain, versioned data without secrets; the rest is the store's. */
export type FileHandle = {
  readonly version: number
  /** Where the file appears when it is committed. */
  readonly target: string
  readonly sizeBytes: number
  readonly [detail: string]: Json | undefined
}

/** An in-progress file. Calls never overlap. After one fails, only `abandon` is called. */
export interface RecoverableStream {
  /** Bytes held in memory. */
  readonly bufferedBytes: number
  /** Appends. Resolves when there is room for more. The stream may keep `bytes`, which the caller never changes. */
  write(bytes: Uint8Array): Promise<void>
  /** Makes all bytes so far durable. The handle stays good for `recover`, any number of times, until it is released. */
  persist(): Promise<FileHandle>
  /** Moves buffered bytes out of memory. Absent where nothing is buffered. */
  spill?(): Promise<void>
  /** Makes the file durable and complete, but not visible. The handle is for `commit`. */
  closeForCommit(): Promise<FileHandle>
  /** Frees memory and descriptors, and waits for requests under way. Deletes nothing and never fails. */
  abandon(): Promise<void>
}

/**
 * Writes files that survive a crash and appear at once, exactly once.
 *
 * Each stream gets a `scratch` path that no other stream ever had. Its last name is hidden. Whatever the stream stores
 * before the commit lies at paths that start with `${scratch}.`, or can be found from there, so that `sweep` of the
 * parent folder finds it.
 */
export interface RecoverableWriter {
  /** False if `persist` and `recover` are not supported. The sink then closes its files at every checkpoint. */
  readonly canResume: boolean
  /** The sink rolls a file before it grows past this. */
  readonly maxFileBytes?: number
  open(target: string, scratch: string): Promise<RecoverableStream>
  /**
   * Continues from a persisted handle, dropping whatever was written after it. The earlier stream may still be alive in
   * a stalled process and go on writing, persisting and closing: that must neither change this stream's file nor
   * keep it from committing.
   */
  recover(handle: FileHandle, scratch: string): Promise<RecoverableStream>
  /**
   * Publishes a closed file durably and removes its staged data. Never replaces a file. It is also the commit after
   * recovery: repeated at any point, even by two processes at once, it proves that an existing target is its own and
   * succeeds. Another's file gives `ALREADY_EXISTS`; finding neither staged data nor target gives `STAGED_DATA_LOST`.
   */
  commit(handle: FileHandle): Promise<void>
  /**
   * Opens a closed file that is not published yet, or gives undefined if the store cannot. The sink may then stage other
   * content for the same target, and pass its handle to `release` as this one's successor. Without this, a run whose
   * types widen has to start over.
   */
  openStaged?(handle: FileHandle): Promise<InputFile | undefined>
  /**
   * Deletes what `obsolete` needs and `successor`, a later handle of the same file, does not. Without a successor the
   * file is given up. Repeatable; never touches a published file.
   */
  release(obsolete: FileHandle, successor?: FileHandle): Promise<void>
  /**
   * Deletes all that streams with a scratch path directly in `folder` stored, open uploads included, except what the
   * `keep` handles need. Returns the paths removed or, with `dryRun`, those that would be.
   */
  sweep(folder: string, keep: readonly FileHandle[], options?: { readonly dryRun?: boolean }): Promise<string[]>
}
