import type { FileStatus, FileSystem } from '../contracts/file-system.js'

/**
 * Fills the caller's memory with a file's bytes from `start` on, as far as there are any, and resolves with their number.
 * It spares a cached file a buffer, a copy and a trip to another thread for each chunk. Undefined if the store is too slow
 * for that just now, so that chunks had better be read ahead.
 */
export type DirectRead = (into: Uint8Array, start: number) => Promise<number> | undefined

// Kept by the very object, so that whatever a user wraps around a file is never bypassed.
const directReads = new WeakMap<object, DirectRead>()

export function withDirectRead<Input extends object>(input: Input, read: DirectRead | undefined): Input {
  if (read !== undefined) directReads.set(input, read)
  return input
}

export function directReadOf(input: object): DirectRead | undefined {
  return directReads.get(input)
}

/** Fills the caller's memory with all of a small file. False or undefined if it has to be opened and read as usual. */
export type WholeRead = (file: FileStatus, into: Uint8Array) => Promise<boolean> | undefined

const wholeReads = new WeakMap<FileSystem, WholeRead>()

export function offerWholeRead(fileSystem: FileSystem, read: WholeRead): void {
  wholeReads.set(fileSystem, read)
}

export function wholeReadOf(fileSystem: FileSystem): WholeRead | undefined {
  return wholeReads.get(fileSystem)
}
