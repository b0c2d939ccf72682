export interface DiskStat {
  readonly kind: 'file' | 'folder' | 'other'
  readonly sizeBytes: number
  readonly modifiedMs: number
  /** Device and inode. */
  readonly identity: string
}

export interface CheckedRead {
  readonly count: number
  /** Taken after the read. */
  readonly stat: DiskStat
}

export interface DiskFile {
  /** May read fewer bytes than fit. 0 means the end of the file. */
  read(into: Uint8Array, position: number): Promise<number>
  /** A short cut for `read` and `stat`. Undefined if the disk has none just now. */
  readAtOnce?(into: Uint8Array, position: number): Promise<CheckedRead> | undefined
  /** May write fewer bytes than given. */
  write(bytes: Uint8Array, position: number): Promise<number>
  stat(): Promise<DiskStat>
  sync(): Promise<void>
  close(): Promise<void>
}

/**
 * The system calls that the local file system is built on. They fail with errors whose `code` is an errno name.
 * The memory file system and the power-loss model swap this layer, so they run the very same logic.
 */
export interface Disk {
  /** `create` fails if the file exists; `read` and `write` fail if it does not. */
  open(path: string, mode: 'read' | 'create' | 'write'): Promise<DiskFile>
  stat(path: string): Promise<DiskStat>
  /** A short cut for `stat` on each path, with its error if it fails. Undefined if the disk has none just now. */
  statAll?(paths: readonly string[]): Promise<(DiskStat | Error)[]> | undefined
  /** A short cut for `open`, one `read` from the start, `stat` and `close`. Undefined if the disk has none just now. */
  readOnce?(path: string, into: Uint8Array): Promise<CheckedRead> | undefined
  realPath(path: string): Promise<string>
  readFolder(path: string): Promise<string[]>
  makeFolder(path: string): Promise<void>
  removeFolder(path: string): Promise<void>
  syncFolder(path: string): Promise<void>
  link(existing: string, path: string): Promise<void>
  unlink(path: string): Promise<void>
}
