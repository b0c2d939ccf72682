import { resolve } from 'node:path'
import { excerpt, StorageError, UsageError } from '../../../base/errors.js'
import { joinPath } from '../../../base/paths.js'
import { HIVE_DEFAULT_PARTITION } from '../../../records/hive-path.js'
import { findField } from '../../../records/schema.js'
import type { Partition, PartitionPolicy } from '../../folder/options.js'
import type { Catalog, CatalogEntry, CatalogOptions, CatalogTable, StorageClasses } from './catalog.js'
import { type CatalogColumn, columnsOf, partitionKeyOf } from './hive-types.js'

const IO = 'org.apache.hadoop.hive.ql.io'
const STORAGE_CLASSES: Readonly<Record<string, StorageClasses>> = {
  parquet: {
    input: `${IO}.parquet.MapredParquetInputFormat`,
    output: `${IO}.parquet.MapredParquetOutputFormat`,
    serde: `${IO}.parquet.serde.ParquetHiveSerDe`,
  },
  orc: { input: `${IO}.orc.OrcInputFormat`, output: `${IO}.orc.OrcOutputFormat`, serde: `${IO}.orc.OrcSerde` },
}
/** Marks a table whose columns follow the data. Other tables' columns are their owner's business. */
const FOLLOWS_SCHEMA = 'millrace.follows-schema'

/** Hadoop paths are not percent-encoded, so this is no `file:` URL. */
const locationOf = (path: string): string => (path.includes('://') ? path : `file:${resolve(path)}`)

const comparable = (location: string): string =>
  location
    .replace(/^s3[an]:/, 's3:')
    .replace(/^file:\/+/, 'file:/')
    .replace(/\/+$/, '')

function dataColumnsOf({ table, values }: Partition): CatalogColumn[] {
  return columnsOf(table.schema?.fields.filter(({ name }) => !values.has(name)) ?? [])
}

function mismatch(catalog: Catalog, problem: string, remedy: string): StorageError {
  return new StorageError({ code: 'MISCONFIGURED', path: catalog.name, problem, remedy })
}

async function createTable(catalog: Catalog, partition: Partition, location: string): Promise<CatalogTable> {
  const { format, schema } = partition.table
  const classes = STORAGE_CLASSES[format]
  if (classes === undefined) {
    const problem = `there is no such table, and only one of Parquet or ORC is created, not one of ${format}`
    throw mismatch(catalog, problem, 'Create it with the SerDe that suits your engine, and run again')
  }
  const partitionKeys = [...partition.values.keys()].map((key) => partitionKeyOf(key, findField(schema, key)))
  const parameters = { EXTERNAL: 'TRUE', classification: format, [FOLLOWS_SCHEMA]: 'true' }
  await catalog.createTable({ location, columns: dataColumnsOf(partition), partitionKeys, parameters }, classes)
  const table = await catalog.findTable()
  if (table === undefined) throw mismatch(catalog, 'the table was dropped as soon as it was created', 'Run again')
  return table
}

function checkFit(catalog: Catalog, table: CatalogTable, { values }: Partition, location: string): void {
  const [theirs, ours] = [table.partitionKeys.map(({ name }) => name), [...values.keys()]].map((keys) =>
    keys.join(', ').toLowerCase(),
  )
  if (theirs !== ours) {
    const problem = `the table is partitioned by (${theirs}), but the files by (${ours})`
    throw mismatch(catalog, problem, 'Name another table, or partition the files as it is')
  }
  if (comparable(table.location) !== comparable(location)) {
    const remedy = 'Name another table or, if both are one place, give its spelling as location (--catalog-location)'
    throw mismatch(catalog, `the table is at ${table.location}, but the files are at ${location}`, remedy)
  }
}

/** Returns whether any was missing. Types stay as they are, because a metastore refuses to change them. */
async function addMissing(entry: CatalogEntry, columns: readonly CatalogColumn[]): Promise<boolean> {
  const missing = columns.filter(({ name }) => !entry.columns.some((known) => known.name === name))
  if (missing.length > 0) await entry.addColumns(missing)
  return missing.length > 0
}

/** The policy that makes a partition known to a catalog. */
export function registerIn(catalog: Catalog, options: CatalogOptions): PartitionPolicy {
  return async (partition) => {
    const { bucket, values } = partition
    if (bucket !== '' && bucket.split('/').length !== values.size) {
      throw new UsageError({
        problem: `a catalog needs key=value folders, and ${excerpt(bucket)} is none`,
        remedy: `Use a pattern such as "'dt='yyyy-MM-dd/'hour='HH" (--bucket-pattern), with a new destination`,
      })
    }
    const root = options.location ?? locationOf(partition.table.path)
    let table = (await catalog.findTable()) ?? (await createTable(catalog, partition, root))
    checkFit(catalog, table, partition, root)
    const follows = table.parameters[FOLLOWS_SCHEMA] === 'true'
    if (follows && (await addMissing(table, dataColumnsOf(partition)))) table = (await catalog.findTable()) ?? table
    if (values.size === 0) return

    const location = joinPath(table.location.replace(/\/+$/, ''), bucket)
    const texts = [...values.values()].map((value) => value ?? HIVE_DEFAULT_PARTITION)
    const existing = await table.addPartition(texts, location)
    if (existing === undefined) return
    // Pointing it here would hide the files that it has now.
    if (comparable(existing.location) !== comparable(location)) {
      const problem = `its partition ${excerpt(bucket)} is at ${existing.location}, but the files are at ${location}`
      throw mismatch(catalog, problem, 'Drop or move that partition, and run again')
    }
    if (follows) await addMissing(existing, table.columns)
  }
}
