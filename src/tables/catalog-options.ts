import type { RetryOptions } from '../base/retry.js'

/** An Iceberg catalog. An option that is left out comes from the environment variable named with it. */
export interface TableCatalogOptions {
  /** The address of a REST catalog, or `'glue'`. */
  readonly url: string
  /** For a REST catalog, its name for the warehouse. For Glue, the folder for new tables if the database has none. */
  readonly warehouse?: string | undefined
  /** A bearer token, or a function that is asked for it before each request. `ICEBERG_TOKEN`. */
  readonly token?: string | (() => string | Promise<string>) | undefined
  /** OAuth2 client credentials as `id:secret`. `ICEBERG_CREDENTIAL`. */
  readonly credential?: string | undefined
  /** Where to get tokens. `ICEBERG_OAUTH_URL`. Default: the catalog's own endpoint. */
  readonly oauthUrl?: string | undefined
  /** `ICEBERG_OAUTH_SCOPE`. Default: `'catalog'`. */
  readonly scope?: string | undefined
  /** Sign requests with AWS credentials for this service, such as `'glue'`. Default: by the host, if it is AWS's. */
  readonly sigv4?: string | undefined
  /** For Glue and SigV4. Default: the AWS SDK's. */
  readonly region?: string | undefined
  /** Of Glue. Default: the AWS SDK's. */
  readonly endpoint?: string | undefined
  readonly retry?: RetryOptions | undefined
}
