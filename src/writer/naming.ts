import { excerpt, UsageError } from '../base/errors.js'
import { isHiddenName } from '../base/paths.js'

export interface NameParts {
  /** Random, and different for every writer and every run. */
  readonly uid: string
  /** Counts this writer's files from 0. */
  readonly index: number
  readonly bucket: string
  /** Of the format and its compression: `.csv.gz`. */
  readonly extension: string
  readonly createdMs: number
}

export interface NamingOptions {
  /** Default: `part`. */
  readonly prefix?: string | undefined
  /** Comes before the extension, or replaces it if it starts with a dot. */
  readonly suffix?: string | undefined
  /** Replaces both. It must never return a name twice for one bucket; using `uid` and `index` makes sure of that. */
  readonly fileName?: ((parts: NameParts) => string) | undefined
}

export function nameFile({ prefix = 'part', suffix = '', fileName }: NamingOptions, parts: NameParts): string {
  const ending = suffix.startsWith('.') || suffix.endsWith(parts.extension) ? suffix : suffix + parts.extension
  const name = fileName?.(parts) ?? `${prefix}${prefix && '-'}${parts.uid}-${parts.index}${ending}`
  if (name !== '' && !isHiddenName(name) && !/[/\\\0]/.test(name) && Buffer.byteLength(name) <= 255) return name
  throw new UsageError({
    problem: `${excerpt(name)} cannot be the name of a finished file`,
    remedy: 'Choose a prefix, suffix or name of up to 255 bytes that has no slash and does not start with . or _',
  })
}
