import { excerpt, UsageError } from './errors.js'
import { closestTo, suggest } from './suggest.js'

type Words<Text> = Text extends `${infer First} ${infer Rest}` ? First | Words<Rest> : Text

/** The names of a type's options, given as words. The compiler refuses a list that misses one. */
export function optionNames<Options>(): <Text extends string>(
  words: Text & (keyof Options extends Words<Text> ? unknown : never),
) => readonly string[] {
  return (words) => words.split(' ')
}

/** Warns of each option that is not among `names`. `owner` says whose they are. */
export function warnOfUnknownOptions(
  owner: string,
  options: unknown,
  names: readonly string[],
  warn: (message: string) => void = (message) => process.emitWarning(message),
): void {
  if (typeof options !== 'object' || options === null) return
  for (const [name, value] of Object.entries(options)) {
    if (value === undefined || names.includes(name)) continue
    const hint = closestTo(name, names) !== undefined || names.length <= 10 ? ` ${suggest(name, names)}.` : ''
    warn(`There is no option ${excerpt(name)} for ${owner}, so it is ignored.${hint}`)
  }
}

/** Leaving the option out is allowed. Any other value would pass for one of the choices that it is not compared with. */
export function checkChoice(option: string, value: unknown, choices: readonly string[]): void {
  if (value === undefined || value === null || choices.includes(value as string)) return
  const shown =
    typeof value === 'string' ? excerpt(value) : typeof value === 'object' ? 'an object' : `a ${typeof value}`
  throw new UsageError({
    problem: `${option} cannot be ${shown}`,
    remedy: suggest(typeof value === 'string' ? value : '', choices),
  })
}
