import { findField, type Schema } from '../../src/records/schema.js'

/** Gives nameless columns their number and repeated names a suffix, so that no column hides another. */
export function uniqueNames(names: readonly string[]): string[] {
  const own = new Set(names)
  const given = new Set<string>()
  const lastSuffix = new Map<string, number>()
  return names.map((original, index) => {
    const stem = original || `column_${index + 1}`
    let name = stem
    while (given.has(name) || (name !== original && own.has(name))) {
      lastSuffix.set(stem, (lastSuffix.get(stem) ?? 1) + 1)
      name = `${stem}_${lastSuffix.get(stem)}`
    }
    given.add(name)
    return name
  })
}

/** Spells a name as a known column does if only the case differs, so that such files merge. */
export function matchKnownNames(names: readonly string[], schemas: readonly (Schema | undefined)[]): string[] {
  const taken = new Set(names)
  let known: Map<string, string> | undefined
  return names.map((name) => {
    if (schemas.some((schema) => findField(schema, name) !== undefined)) return name
    known ??= new Map(
      schemas
        .flatMap((schema) => schema?.fields ?? [])
        .map((field) => [field.name.toLowerCase(), field.name] as const)
        .reverse(),
    )
    const match = known.get(name.toLowerCase())
    if (match === undefined || taken.has(match)) return name
    taken.add(match)
    return match
  })
}
