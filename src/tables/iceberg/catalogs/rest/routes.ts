import { storageError } from '../../../../../filesystems/remote/failures.js'
import { queryString } from '../../../../../filesystems/remote/http.js'
import { excerpt, UsageError } from '../../../../base/errors.js'
import type { TableCatalogOptions } from '../../../catalog-options.js'
import type { TableName } from '../catalog.js'
import type { RestClient } from './client.js'
import { isSuccess, objectIn, propertiesIn, refusal } from './exchange.js'
import { baseOf, parseHttpUrl } from './url.js'

/** One table's URLs, and the catalog's properties, which those of the table override. */
export interface Routes {
  readonly namespaces: string
  readonly namespace: string
  readonly tables: string
  readonly table: string
  readonly properties: Readonly<Record<string, string>>
}

export const ADDRESS_REMEDY = "Check the catalog's address, which ends before /v1, and its warehouse"

export function notACatalog(place: string): Error {
  return storageError('MISCONFIGURED', place, 'the answer is not that of an Iceberg REST catalog', ADDRESS_REMEDY)
}

/** For text that should come encoded, and may have several segments. Only what would break a URL is changed. */
const asEncoded = (text: string): string => text.replace(/[^\w\-.~%/:]/gu, encodeURIComponent)

/** Routes come from `/v1/config`. `options.url` has no final slash. */
export async function discoverRoutes(
  client: RestClient,
  place: string,
  { namespace: levels, name }: TableName,
  { url, warehouse }: TableCatalogOptions,
): Promise<Routes> {
  const answer = await client.send({ url: `${url}/v1/config${warehouse ? `?${queryString({ warehouse })}` : ''}` })
  if (!isSuccess(answer)) throw refusal(place, answer, ADDRESS_REMEDY)
  const config = objectIn(answer.body)
  if (config === undefined) throw notACatalog(place)
  const overrides = propertiesIn(config.overrides)
  const properties = { ...propertiesIn(config.defaults), ...overrides }

  // Credentials go only where the user said. That address has just answered, so it serves instead.
  const moved = parseHttpUrl(overrides.uri)
  const base = moved && (moved.origin === new URL(url).origin || !client.hasCredentials) ? baseOf(moved) : url
  const prefix = asEncoded(properties.prefix ?? '').replace(/^\/+|\/+$/g, '')
  const separator = asEncoded(properties['namespace-separator'] || '%1F')
  const [plainSeparator = ''] = new URLSearchParams(`=${separator}`).values()
  const ambiguous = levels.find((level) => level.includes(plainSeparator))
  if (ambiguous !== undefined) {
    const problem = `this catalog would split the namespace ${excerpt(ambiguous)} at ${excerpt(plainSeparator)}`
    throw new UsageError({ problem, remedy: 'Choose a name without it' })
  }
  const namespaces = `${base}/v1/${prefix && `${prefix}/`}namespaces`
  const namespace = `${namespaces}/${levels.map(encodeURIComponent).join(separator)}`
  const tables = `${namespace}/tables`
  return { namespaces, namespace, tables, table: `${tables}/${encodeURIComponent(name)}`, properties }
}
