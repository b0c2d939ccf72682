import type { PartitionPolicy } from '../../folder/options.js'
import { registerIn } from '../common/register.js'
import type { HiveOptions } from './connection.js'
import { hiveCatalog } from './hive-catalog.js'

export type { HiveOptions }

/** Registers each complete partition in a Hive Metastore. */
export function hiveTable(options: HiveOptions): PartitionPolicy {
  return registerIn(hiveCatalog(options), options)
}
