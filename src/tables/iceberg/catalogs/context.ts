import type { Clock } from '../../../base/clock.js'
import type { FileSystem } from '../../../contracts/file-system.js'

export interface CatalogContext {
  /** The user's own store. It wins over the credentials that a catalog hands out. */
  readonly fileSystem?: FileSystem | undefined
  readonly clock: Clock
  readonly random?: (() => number) | undefined
}
