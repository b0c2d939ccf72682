import { excerpt, UsageError } from '../../base/errors.js'

/** The parts of a pattern: literal text, or a run of one of Java's pattern letters. */
type Token = { readonly literal: string } | { readonly letter: string; readonly width: number }

const DAY_MS = 86_400_000

function dayOfYear(date: Date): number {
  const newYear = new Date(date)
  newYear.setUTCMonth(0, 1)
  return (date.getTime() - newYear.getTime()) / DAY_MS + 1
}

/** The Thursday of the same ISO week, which decides the week's year. */
function thursdayOf(date: Date): Date {
  return new Date(date.getTime() + (3 - ((date.getUTCDay() + 6) % 7)) * DAY_MS)
}

const LETTERS: Readonly<Record<string, (date: Date) => number>> = {
  y: (date) => date.getUTCFullYear(),
  u: (date) => date.getUTCFullYear(),
  Y: (date) => thursdayOf(date).getUTCFullYear(),
  w: (date) => Math.ceil(dayOfYear(thursdayOf(date)) / 7),
  Q: (date) => Math.floor(date.getUTCMonth() / 3) + 1,
  M: (date) => date.getUTCMonth() + 1,
  d: (date) => date.getUTCDate(),
  D: dayOfYear,
  H: (date) => date.getUTCHours(),
  m: (date) => date.getUTCMinutes(),
  s: (date) => date.getUTCSeconds(),
}

/** What is probably a mistake, and its remedy. */
function findMistake(
  pattern: string,
  runs: readonly { letter: string; width: number }[],
): readonly [string, string] | undefined {
  const letters = runs.map(({ letter }) => letter).join('')
  const has = (letter: string): boolean => letters.includes(letter)
  const unknown = runs.find(({ letter }) => !Object.hasOwn(LETTERS, letter))?.letter
  if (/%[a-z]/i.test(pattern)) return ['is in the style of strftime', 'Write it as yyyy-MM-dd--HH']
  if (/(?:^|\/)[a-z_]+=/i.test(pattern) || (unknown !== undefined && !'hS'.includes(unknown))) {
    return [
      'has letters that are not pattern letters',
      "Put plain text in single quotes, as in 'dt='yyyy-MM-dd. The letters are y M d H m s, and Y w D Q",
    ]
  }
  if (has('h')) return ['has h, the hour from 1 to 12, which would mix mornings and afternoons', 'Use HH']
  if (has('S')) return ['has S, a fraction of a second', 'Use ss for seconds']
  if (has('Y') && !has('w')) return ['has Y, the year of the week, which is wrong around New Year', 'Use yyyy']
  if (has('w') && has('y')) return ['has w with y, which is wrong around New Year', 'Use YYYY with ww']
  if (has('D') && has('M')) return ['has D, the day of the year', 'Use dd for the day of the month']
  if (has('m') && !/H.*m/.test(letters)) return ['has m, the minute, without an hour before it', 'Use MM for the month']
  if (letters.includes('HM') && letters.lastIndexOf('M') > letters.indexOf('M'))
    return ['has M, the month, after the hour', 'Use mm for the minute']
  if (runs.some(({ letter, width }) => letter === 'M' && width > 2)) return ['asks for the name of the month', 'Use MM']
  return runs.length === 0 ? ['has no pattern letters', 'Write it as yyyy-MM-dd--HH'] : undefined
}

/** A date and time pattern with the letters of Java's `DateTimeFormatter`, as Flink uses them. */
export class TimePattern {
  /** All times within one such step, counted from the epoch, give the same text. */
  readonly stepMs: number
  readonly hasYear: boolean
  readonly #tokens: readonly Token[]

  constructor(pattern: string) {
    this.#tokens = Array.from(
      pattern.matchAll(/'((?:[^']|'')*)'|([a-zA-Z])\2*|./gs),
      ([text, quoted, letter]): Token => {
        if (letter !== undefined) return { letter, width: text.length }
        return { literal: quoted === undefined ? text : quoted.replaceAll("''", "'") || "'" }
      },
    )
    const runs = this.#tokens.filter((token) => 'letter' in token)
    const isUnclosed = pattern.split("'").length % 2 === 0
    const [problem, remedy] = isUnclosed
      ? ['has a quote that never closes', 'Close it']
      : (findMistake(pattern, runs) ?? [])
    if (problem !== undefined)
      throw new UsageError({ problem: `the time pattern ${excerpt(pattern)} ${problem}`, remedy: remedy! })
    this.stepMs = runs.some(({ letter }) => letter === 's') ? 1000 : 60_000
    this.hasYear = runs.some(({ letter }) => 'yuY'.includes(letter))
  }

  /** `wallClockMs` is counted as if the wall clock were in UTC. */
  format(wallClockMs: number): string {
    const date = new Date(wallClockMs)
    const texts = this.#tokens.map((token) => {
      if ('literal' in token) return token.literal
      const value = LETTERS[token.letter]!(date)
      const isShortYear = token.width === 2 && 'yuY'.includes(token.letter)
      return (value < 0 ? '-' : '') + String(Math.abs(isShortYear ? value % 100 : value)).padStart(token.width, '0')
    })
    return texts.join('')
  }

  /** The wall-clock time at which the period ends that whole folders in `path` spell, or undefined if none do. */
  endOfPeriod(path: string): number | undefined {
    const source = this.#tokens.map((token) =>
      'literal' in token
        ? token.literal.replace(/[^\w\s]/g, '\\$&')
        : `(\\d{${token.width === 1 ? '1,4' : token.width}})`,
    )
    const match = new RegExp(`(?:^|/)${source.join('')}(?:/|$)`).exec(path)
    if (match === null) return undefined
    const runs = this.#tokens.filter((token) => 'letter' in token)
    const parts = new Map(runs.map(({ letter }, index) => [letter, Number(match[index + 1])]))
    const finest = [...'smHdDwMQyuY'].find((letter) => parts.has(letter))!
    parts.set(finest, parts.get(finest)! + 1)
    const written = parts.get('y') ?? parts.get('u') ?? parts.get('Y') ?? 1970
    const year = written <= 100 ? 2000 + written : written
    const timeMs = ((parts.get('H') ?? 0) * 3600 + (parts.get('m') ?? 0) * 60 + (parts.get('s') ?? 0)) * 1000
    const week = parts.get('w')
    if (week !== undefined)
      return thursdayOf(new Date(Date.UTC(year, 0, 4))).getTime() + (week * 7 - 10) * DAY_MS + timeMs
    const month = parts.get('M') ?? (parts.get('Q') ?? 1) * 3 - 2
    return Date.UTC(year, parts.has('D') ? 0 : month - 1, parts.get('D') ?? parts.get('d') ?? 1) + timeMs
  }
}
