import { excerpt, UsageError } from './errors.js'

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

function editDistance(a: string, b: string): number {
  let above = Array.from({ length: b.length + 1 }, (_, index) => index)
  for (let row = 1; row <= a.length; row++) {
    const current = [row]
    for (let at = 1; at <= b.length; at++) {
      const substitution = above[at - 1]! + (a[row - 1] === b[at - 1] ? 0 : 1)
      current.push(Math.min(substitution, above[at]! + 1, current[at - 1]! + 1))
    }
    above = current
  }
  return above[b.length]!
}

/** The choice that `name` is probably a misspelling of. */
function closestTo(name: string, choices: readonly string[]): string | undefined {
  const distances = choices.map((choice) => editDistance(name.toLowerCase(), choice.toLowerCase()))
  const least = distances.reduce((a, b) => Math.min(a, b), Infinity)
  return least <= Math.min(2, name.length / 2) ? choices[distances.indexOf(least)] : undefined
}

/** The remedy for a name that is not among `choices`: the closest one, or else a list of them. */
export function suggest(name: string, choices: readonly string[]): string {
  const closest = closestTo(name, choices)
  if (closest !== undefined) return `Use ${excerpt(closest)}, if that is what you meant`
  return `Use one of ${choices.slice(0, 30).map(excerpt).join(', ')}${choices.length > 30 ? ' and others' : ''}`
}

/** Loads an optional peer dependency, or says what to install. */
export async function importPeer<T>(packages: string, load: () => Promise<T>): Promise<T> {
  try {
    return await load()
  } catch (cause) {
    if ((cause as NodeJS.ErrnoException).code !== 'ERR_MODULE_NOT_FOUND') throw cause
    const remedy = `Install it beside Millrace: npm install ${packages}`
    throw new UsageError({ problem: 'a package that this needs is not installed', remedy, cause })
  }
}
