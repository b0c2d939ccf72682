import { excerpt } from './errors.js'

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
export function closestTo(name: string, choices: readonly string[]): string | undefined {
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
