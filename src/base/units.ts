import { UsageError } from './errors.js'

/** Bytes, or text such as `'128 MiB'` or `'1.5GB'`. */
export type Size = number | string
/** Milliseconds, or text such as `'200ms'` or `'5 min'`. */
export type Duration = number | string

export const KiB = 1024
export const MiB = 1024 * KiB
export const GiB = 1024 * MiB

function unitTable(rows: readonly (readonly [number, string])[]): ReadonlyMap<string, number> {
  return new Map(rows.flatMap(([factor, names]) => names.split(' ').map((name) => [name, factor] as const)))
}

const SIZE_UNITS = unitTable([
  [1, ' b byte bytes'],
  [1e3, 'kb'],
  [1e6, 'mb'],
  [1e9, 'gb'],
  [1e12, 'tb'],
  [KiB, 'k ki kib'],
  [MiB, 'm mi mib'],
  [GiB, 'g gi gib'],
  [1024 * GiB, 't ti tib'],
])

const DURATION_UNITS = unitTable([
  [1, 'ms msec millisecond milliseconds'],
  [1000, 's sec secs second seconds'],
  [60_000, 'm min mins minute minutes'],
  [3_600_000, 'h hr hrs hour hours'],
  [86_400_000, 'd day days'],
  [604_800_000, 'w week weeks'],
])

function parseQuantity(text: string, units: ReadonlyMap<string, number>): number {
  const match = /^(\d+(?:\.\d*)?|\.\d+)\s*([a-z]*)$/.exec(text.trim().toLowerCase())
  if (match === null) return Number.NaN
  const amount = Number(match[1])
  return amount === 0 ? 0 : amount * (units.get(match[2]!) ?? Number.NaN)
}

/** A positive number of bytes. `option` names the setting in the error. */
export function parseSize(size: Size, option: string): number {
  const bytes = typeof size === 'number' ? size : parseQuantity(String(size), SIZE_UNITS)
  if (bytes >= 1) return Math.round(bytes)
  throw new UsageError({
    problem: `${option} is ${JSON.stringify(size)}, which is not a size`,
    remedy: 'Write a positive number and a unit, such as 128MiB or "1.5 GB"',
  })
}

/** Milliseconds, zero or more. Text needs a unit, because a bare `10` could mean seconds or milliseconds. */
export function parseDuration(duration: Duration, option: string): number {
  const parts = typeof duration === 'number' ? [] : String(duration).split(/(?<=[a-z])\s*(?=\d)/i)
  const ms =
    typeof duration === 'number' ? duration : parts.reduce((sum, part) => sum + parseQuantity(part, DURATION_UNITS), 0)
  if (ms >= 0) return ms
  throw new UsageError({
    problem: `${option} is ${JSON.stringify(duration)}, which is not a duration`,
    remedy: 'Write a number and a unit, such as 200ms, 10s or "5 min"',
  })
}

/** A whole number of at least 1. */
export function parseCount(count: number | string, option: string): number {
  const value = typeof count === 'number' ? count : Number(count.replaceAll('_', ''))
  if (Number.isSafeInteger(value) && value >= 1) return value
  throw new UsageError({
    problem: `${option} is ${JSON.stringify(count)}`,
    remedy: 'Give a whole number of at least 1',
  })
}

export function formatSize(bytes: number): string {
  const power = Math.min(4, Math.floor(Math.log2(Math.max(1, bytes)) / 10))
  if (power === 0) return `${Math.round(bytes)} B`
  return `${(bytes / 1024 ** power).toFixed(1)} ${['KiB', 'MiB', 'GiB', 'TiB'][power - 1]}`
}

/** Input past these limits is refused before anything of that size is allocated. */
export const LIMITS = {
  recordBytes: 64 * MiB,
  nestingDepth: 100,
  columns: 10_000,
  /** One page, block or metadata section, after decompression. */
  blockBytes: 1 * GiB,
} as const
