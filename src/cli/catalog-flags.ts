import { UsageError } from '../base/errors.js'
import type { TableCatalogOptions } from '../tables/catalog-options.js'
import { isInCatalog } from '../tables/location.js'
import { type Flags, textOf } from './flags.js'

/** The catalog of one of a command's locations. It is refused only if none of `all` is in a catalog. */
export function catalogFrom(flags: Flags, paths: readonly string[], all = paths): TableCatalogOptions | undefined {
  const [url, warehouse, sigv4] = ['catalog', 'warehouse', 'catalogSigv4'].map((key) => textOf(flags, key))
  if (url === undefined) return undefined
  if (all.some(isInCatalog)) return paths.some(isInCatalog) ? { url, warehouse, sigv4 } : undefined
  throw new UsageError({
    problem: '--catalog is for a table that is named as iceberg://db.table',
    remedy: 'Name one, or leave it out',
  })
}
