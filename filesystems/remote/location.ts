import { UsageError } from '../../src/base/errors.js'

export interface Location {
  readonly scheme: string
  /** The bucket, container or host. */
  readonly authority: string
  /** Literal, without a leading slash. Empty at the root. */
  readonly key: string
}

/** Not `new URL`, which would decode `%`, stop at `#` and resolve `..`. */
export function splitLocation(path: string): Location {
  const match = /^([a-z][a-z0-9]*):\/\/([^/]+)(?:\/(.*))?$/is.exec(path)
  if (match !== null) return { scheme: match[1]!.toLowerCase(), authority: match[2]!, key: match[3] ?? '' }
  throw new UsageError({
    problem: `${JSON.stringify(path)} names no bucket, container or host`,
    remedy: 'Write a whole location, such as s3://bucket/folder',
  })
}

/** For stores whose requests would silently address another file. */
export function refuseDotNames(path: string): void {
  if (!/\/\.\.?(\/|$)/.test(path)) return
  const problem = `${path} has "." or ".." as a name, which this store cannot address`
  throw new UsageError({ problem, remedy: 'Write the location without it' })
}

export const asPrefix = (folder: string): string => (folder.endsWith('/') ? folder : `${folder}/`)
