import { crc32 } from 'node:zlib'
import { checkVersion, StateError } from '../base/errors.js'
import type { Json } from '../base/json.js'
import { canonicalJson } from '../base/json.js'

/** The version of stored state, except for the kinds that name a later one of their own. */
export const STATE_VERSION = 1

export type Sealed<T> = T & { readonly version: number; readonly checksum: number }

/** Adds the version and a checksum to state that the caller will store. */
export function seal<T extends Readonly<Record<string, Json | undefined>>>(
  content: T,
  version = STATE_VERSION,
): Sealed<T> {
  return { version, ...content, checksum: crc32(canonicalJson(content)) }
}

/** The state with some members changed. */
export function reseal<T extends Readonly<Record<string, Json | undefined>>>(
  state: Sealed<T>,
  changes: Partial<T>,
): Sealed<T> {
  const { version, checksum: _checksum, ...content } = state
  return seal({ ...content, ...changes } as unknown as T, version)
}

export function checkSeal(
  what: string,
  state: Sealed<Readonly<Record<string, Json | undefined>>>,
  newestVersion = STATE_VERSION,
): void {
  const isOlder = Number.isInteger(state?.version) && state.version >= STATE_VERSION && state.version < newestVersion
  if (!isOlder) checkVersion(what, state?.version, newestVersion)
  const { version: _version, checksum, ...content } = state
  if (checksum === crc32(canonicalJson(content))) return
  const remedy = 'Store and restore it exactly as snapshot() returned it'
  throw new StateError({ code: 'STATE_DAMAGED', problem: `${what} does not match its checksum`, remedy })
}
