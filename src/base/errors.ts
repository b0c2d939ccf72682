/** What went wrong and what the user can do about it. Both are sentences without the final full stop. */
export interface Explanation {
  readonly problem: string
  readonly remedy: string
  readonly cause?: unknown
}

/** The base of every error that bad input, options, storage or state can cause. Programs match on `code`. */
export class MillraceError extends Error {
  override readonly name: string = 'MillraceError'
  readonly code: string
  readonly problem: string
  readonly remedy: string

  constructor(code: string, place: string | undefined, { problem, remedy, cause }: Explanation) {
    super(`${place === undefined ? '' : `${place}: `}${problem}. ${remedy}.`, cause === undefined ? {} : { cause })
    this.code = code
    this.problem = problem
    this.remedy = remedy
  }
}

/** An option, flag or call is wrong. */
export class UsageError extends MillraceError {
  override readonly name = 'UsageError'

  constructor(details: Explanation) {
    super('INVALID_USAGE', undefined, details)
  }
}

export type StorageErrorCode =
  | 'NOT_FOUND'
  | 'ALREADY_EXISTS'
  | 'ACCESS_DENIED'
  | 'NO_SPACE'
  /** The file is no longer the version that the read was pinned to. */
  | 'FILE_CHANGED'
  /** Bytes that a handle needs are gone, and were not published either. */
  | 'STAGED_DATA_LOST'
  /** A missing bucket, a wrong region, absent credentials. */
  | 'MISCONFIGURED'
  | 'THROTTLED'
  /** A time-out, a dropped connection or a server error: the operation may or may not have taken effect. */
  | 'UNAVAILABLE'
  | 'IO_ERROR'

/** A file system refused or failed an operation. */
export class StorageError extends MillraceError {
  override readonly name = 'StorageError'
  declare readonly code: StorageErrorCode
  readonly path: string

  constructor(details: Explanation & { readonly code: StorageErrorCode; readonly path: string }) {
    super(details.code, details.path, details)
    this.path = details.path
  }
}

export function isStorageError(error: unknown, ...codes: StorageErrorCode[]): error is StorageError {
  return error instanceof StorageError && codes.includes(error.code)
}

/** Where in a file something is. Offsets in a compressed text file count decompressed bytes. */
export interface Place {
  readonly path: string
  readonly offsetBytes?: number | undefined
  /** Counted from 1. Unknown in a split that starts inside the file. */
  readonly line?: number | undefined
  /** Counted from 1, where records have no lines: from the start of the file or page, or from the offset. */
  readonly row?: number | undefined
  readonly column?: string | undefined
}

function describePlace({ path, offsetBytes, line, row, column }: Place): string {
  const parts = [path]
  if (line !== undefined) parts.push(`line ${line}`)
  else if (offsetBytes !== undefined) parts.push(`byte ${offsetBytes}`)
  if (row !== undefined) parts.push(`row ${row}`)
  if (column !== undefined) parts.push(`column ${JSON.stringify(column)}`)
  return parts.join(', ')
}

/** One record cannot be read, but those after it can. */
export class MalformedRecordError extends MillraceError {
  override readonly name = 'MalformedRecordError'
  readonly path: string
  readonly offsetBytes: number | undefined
  readonly line: number | undefined
  readonly row?: number | undefined
  readonly column: string | undefined

  constructor(details: Explanation & Place) {
    super('MALFORMED_RECORD', describePlace(details), details)
    this.path = details.path
    this.offsetBytes = details.offsetBytes
    this.line = details.line
    this.row = details.row
    this.column = details.column
  }
}

/** A file is truncated, damaged, past a limit or not in the expected format. Reading cannot go on. */
export class MalformedFileError extends MillraceError {
  override readonly name = 'MalformedFileError'
  readonly path: string

  constructor(details: Explanation & Place) {
    super('MALFORMED_FILE', describePlace(details), details)
    this.path = details.path
  }
}

/** A value or type cannot be kept exactly, or two schemas disagree. */
export class SchemaError extends MillraceError {
  override readonly name = 'SchemaError'
  readonly column: string | undefined

  constructor(details: Explanation & { readonly column?: string | undefined; readonly path?: string | undefined }) {
    const { path, column } = details
    const place = [path, column === undefined ? undefined : `column ${JSON.stringify(column)}`].filter(Boolean)
    super('SCHEMA_MISMATCH', place.join(', ') || undefined, details)
    this.column = column
  }
}

/** A newer run has taken over. This one must stop, and has published nothing twice. */
export class FencedError extends MillraceError {
  override readonly name = 'FencedError'

  constructor(path: string) {
    super('FENCED', path, {
      problem: 'a newer run has taken over this job',
      remedy: 'Let that run finish; nothing is lost. Start only one copy of a job at a time',
    })
  }
}

export type StateErrorCode = 'STATE_DAMAGED' | 'STATE_TOO_NEW' | 'STATE_OUTDATED' | 'STATE_MISMATCH'

/** Saved state cannot be used. */
export class StateError extends MillraceError {
  override readonly name = 'StateError'
  declare readonly code: StateErrorCode

  constructor(details: Explanation & { readonly code: StateErrorCode; readonly path?: string | undefined }) {
    super(details.code, details.path, details)
  }
}

/** Refuses state, a handle or a position that this release cannot interpret. */
export function checkVersion(what: string, found: unknown, supported: number, path?: string): void {
  if (found === supported) return
  if (typeof found === 'number' && found > supported) {
    const problem = `${what} has format version ${found}, and this release reads up to version ${supported}`
    throw new StateError({ code: 'STATE_TOO_NEW', path, problem, remedy: 'Upgrade Millrace' })
  }
  const remedy = 'Restore it exactly as it was saved'
  throw new StateError({ code: 'STATE_DAMAGED', path, problem: `${what} has no valid format version`, remedy })
}

/** A value as an error message shows it: quoted, on one line, and short. */
export function excerpt(text: string): string {
  return JSON.stringify(text.length > 60 ? `${text.slice(0, 57)}...` : text)
}
