import { checkVersion } from '../../src/base/errors.js'
import type { Json } from '../../src/base/json.js'

const VERSION = 1

/** A compressor's snapshot: the restored one, or `initial` for a new file. */
export function restoreProgress<T extends object>(restore: Json | undefined, initial: T): T & { version: number } {
  const progress = (restore ?? { version: VERSION, ...initial }) as T & { version: number }
  checkVersion('the state of a compressed file', progress.version, VERSION)
  return { ...progress }
}
