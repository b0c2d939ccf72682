import type { S3ClientConfig } from '@aws-sdk/client-s3'
import type { CatalogOptions } from '../common/catalog.js'

/** What is not given comes from the AWS SDK's usual environment. */
export interface GlueOptions extends CatalogOptions {
  /** The account that owns the catalog. Default: the caller's. */
  readonly catalogId?: string | undefined
  readonly region?: string | undefined
  readonly endpoint?: string | undefined
  readonly credentials?: S3ClientConfig['credentials']
}
