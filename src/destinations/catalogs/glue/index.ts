import type { PartitionPolicy } from '../../folder/options.js'
import { registerIn } from '../common/register.js'
import { glueCatalog } from './glue-catalog.js'
import type { GlueOptions } from './options.js'

export type { GlueOptions }

/** Registers each complete partition in the AWS Glue Data Catalog. Needs `@aws-sdk/client-glue`. */
export function glueTable(options: GlueOptions): PartitionPolicy {
  return registerIn(glueCatalog(options), options)
}
