import type { Json } from '../base/json.js'
import { canonicalJson } from '../base/json.js'

export type Settings = Readonly<Record<string, Json | undefined>>

const isGroup = (value: Json | undefined): value is Settings =>
  typeof value === 'object' && value !== null && !Array.isArray(value)

const show = (value: Json | undefined): string => ((value ?? null) === null ? 'not set' : canonicalJson(value))

/** A phrase for each setting that differs, such as `format.name was "csv" and is now "orc"`. */
export function describeChanges(was: Settings, is: Settings, keys = Object.keys({ ...was, ...is })): string[] {
  return keys.flatMap((key) => {
    const [before, after] = [was[key], is[key]]
    if (canonicalJson(before) === canonicalJson(after)) return []
    // The options of two different formats say nothing.
    const inner =
      isGroup(before) && isGroup(after)
        ? describeChanges(before, after, before.name === after.name ? undefined : ['name'])
        : []
    return inner.length > 0
      ? inner.map((change) => `${key}.${change}`)
      : `${key} was ${show(before)} and is now ${show(after)}`
  })
}
