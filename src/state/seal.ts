import { crc32 } from 'node:zlib'
import { checkVersion, StateError } from '../base/errors.js'
import type { Json } from '../base/json.js'

/** The version of stored state, except for the kinds that name a later one of their own. */
export const STATE_VERSION = 1

export type Sealed<T> = T & { readonly version: number; readonly checksum: number }

/** JSON text that does not depend on the order of keys, which a database may change. */
export function canonicalJson(value: Json | undefined): string {
  if (typeof value === 'string') return JSON.stringify(value)
  if (typeof value !== 'object' || value === null)
    return typeof value === 'boolean' || Number.isFinite(value) ? `${value}` : 'null'
  let text = ''
  if (Array.isArray(value)) {
    for (const item of value) text += `${text && ','}${canonicalJson(item)}`
    return `[${text}]`
  }
  const object = value as Readonly<Record<string, Json | undefined>>
  for (const key of Object.keys(object).sort()) {
    if (object[key] !== undefined) text += `${text && ','}${JSON.stringify(key)}:${canonicalJson(object[key])}`
  }
  return `{${text}}`
}

/** Adds the version and a checksum to state that the caller will store. */
export function seal<T extends Readonly<Record<string, Json | undefined>>>(
  content: T,
  version = STATE_VERSION,
): Sealed<T> {
  return { version, ...content, checksum: crc32(canonicalJson(content)) }
}

export function checkSeal(
  what: string,
  state: Sealed<Readonly<Record<string, Json | undefined>>>,
  newestVersion = STATE_VERSION,
): void {
  if (state?.version !== STATE_VERSION) checkVersion(what, state?.version, newestVersion)
  const { version: _version, checksum, ...content } = state
  if (checksum === crc32(canonicalJson(content))) return
  const remedy = 'Store and restore it exactly as snapshot() returned it'
  throw new StateError({ code: 'STATE_DAMAGED', problem: `${what} does not match its checksum`, remedy })
}
