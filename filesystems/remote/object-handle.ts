import { createHash } from 'node:crypto'
import { checkVersion } from '../../src/base/errors.js'
import type { FileHandle } from '../../src/contracts/file-system.js'
import type { Piece } from './object-store.js'

export const HANDLE_VERSION = 1

/** A multipart upload, and the scratch path of the stream that began it. */
export type Upload = { readonly id: string; readonly scratch: string }

/** The file's bytes are `inline`, or else `parts`, then `blocks`, then `tail`. */
export type ObjectHandle = FileHandle & {
  /** Stored with the published object, to prove whose it is. */
  readonly owner: string
  readonly partBytes: number
  /** Base64. */
  readonly inline?: string
  readonly upload?: Upload | undefined
  /** Receipts for the parts in the upload. */
  readonly parts?: readonly string[]
  /** Parts that lie in objects of their own until the commit. */
  readonly blocks?: readonly Piece[]
  /** Too few bytes for a part. */
  readonly tail?: readonly Piece[]
}

export function parseHandle(handle: FileHandle): ObjectHandle {
  checkVersion('the handle of this file', handle.version, HANDLE_VERSION, handle.target)
  return handle as ObjectHandle
}

export const piecesOf = ({ blocks = [], tail = [] }: ObjectHandle): Piece[] => [...blocks, ...tail]

export const sizeOf = (pieces: readonly Piece[]): number => pieces.reduce((sum, piece) => sum + piece.sizeBytes, 0)

/** A short, plain stand-in for a path. That of a scratch path is as unique as the path. */
export const tokenOf = (path: string): string => createHash('sha256').update(path).digest('hex').slice(0, 24)
