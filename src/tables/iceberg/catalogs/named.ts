import { UsageError } from '../../../base/errors.js'
import type { TableCatalogOptions } from '../../catalog-options.js'
import type { NamedCatalog, TableName } from './catalog.js'
import type { CatalogContext } from './context.js'
import { checkUrl } from './rest/url.js'

/** Checks the options, and sends nothing yet. */
export async function openNamedCatalog(
  table: TableName,
  options: TableCatalogOptions,
  context: CatalogContext,
): Promise<NamedCatalog> {
  const names = [...table.namespace, table.name]
  // In a URL or a path, these would address something else.
  if (names.length < 2 || names.some((name) => /^\.{0,2}$/.test(name) || !name.isWellFormed())) {
    const problem = `${JSON.stringify(names.join('.'))} names no table in a catalog`
    throw new UsageError({ problem, remedy: 'Write it as namespace.table' })
  }
  const settings = { ...options, retry: { clock: context.clock, random: context.random, ...options.retry } }
  if (options.url === 'glue') return new (await import('./glue/catalog.js')).GlueCatalog(table, settings, context)
  const url = checkUrl(options.url, "the catalog's address", 'Write it like https://host/api/catalog, or as glue')
  return new (await import('./rest/catalog.js')).RestCatalog(table, { ...settings, url }, context)
}
