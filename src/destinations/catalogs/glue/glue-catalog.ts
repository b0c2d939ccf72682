import type { Column, StorageDescriptor, Table, TableInput } from '@aws-sdk/client-glue'
import { ignoring, storageError } from '../../../../filesystems/remote/failures.js'
import { isStorageError } from '../../../base/errors.js'
import { connect } from '../../../tables/glue-connection.js'
import { type Catalog, type CatalogEntry, type CatalogTable, parseTableName } from '../common/catalog.js'
import type { CatalogColumn } from '../common/hive-types.js'
import type { GlueOptions } from './options.js'

const fromGlue = (columns: Column[] = []): CatalogColumn[] =>
  columns.map(({ Name = '', Type = '' }) => ({ name: Name, type: Type }))

const toGlue = (columns: readonly CatalogColumn[]): Column[] =>
  columns.map(({ name, type }) => ({ Name: name, Type: type }))

function entryOf(stored: StorageDescriptor = {}, save: (changed: StorageDescriptor) => Promise<unknown>): CatalogEntry {
  return {
    location: stored.Location ?? '',
    columns: fromGlue(stored.Columns),
    addColumns: async (columns) =>
      void (await save({ ...stored, Columns: [...(stored.Columns ?? []), ...toGlue(columns)] })),
  }
}

export function glueCatalog(options: GlueOptions): Catalog {
  const { database, table: TableName } = parseTableName(options.table)
  const name = `Glue table ${database}.${TableName}`
  const call = connect(name, options)
  const where = { CatalogId: options.catalogId, DatabaseName: database }

  async function addPartition(table: Table, Values: string[], Location: string): Promise<CatalogEntry | undefined> {
    const PartitionInput = { Values, StorageDescriptor: { ...table.StorageDescriptor, Location } }
    const adding = call((glue, more) => glue.createPartition({ ...where, TableName, PartitionInput }, more))
    if (await ignoring(['ALREADY_EXISTS'], adding)) return undefined
    const { Partition } = await call((glue, more) =>
      glue.getPartition({ ...where, TableName, PartitionValues: Values }, more),
    )
    return entryOf(Partition?.StorageDescriptor, (StorageDescriptor) => {
      const changed = { Values, Parameters: Partition?.Parameters, StorageDescriptor }
      const request = { ...where, TableName, PartitionValueList: Values, PartitionInput: changed }
      return call((glue, more) => glue.updatePartition(request, more))
    })
  }

  function tableOf(table: Table): CatalogTable {
    const { Description, Owner, Retention, PartitionKeys, TableType, Parameters = {}, VersionId } = table
    const kept: TableInput = { Name: TableName, Description, Owner, Retention, PartitionKeys, TableType, Parameters }
    return {
      ...entryOf(table.StorageDescriptor, (StorageDescriptor) =>
        call((glue, more) =>
          glue.updateTable({ ...where, VersionId, TableInput: { ...kept, StorageDescriptor } }, more),
        ),
      ),
      partitionKeys: fromGlue(PartitionKeys),
      parameters: Parameters,
      addPartition: (values, location) => addPartition(table, [...values], location),
    }
  }

  return {
    name,
    async findTable() {
      const finding = call((glue, more) => glue.getTable({ ...where, Name: TableName }, more))
      const table = (await ignoring(['NOT_FOUND'], finding))?.Table
      return table && tableOf(table)
    },
    async createTable({ location, columns, partitionKeys, parameters }, classes) {
      const TableInput: TableInput = {
        Name: TableName,
        TableType: 'EXTERNAL_TABLE',
        Parameters: parameters,
        PartitionKeys: toGlue(partitionKeys),
        StorageDescriptor: {
          // Athena knows no other spelling.
          Location: location.replace(/^s3a:/, 's3:'),
          Columns: toGlue(columns),
          InputFormat: classes.input,
          OutputFormat: classes.output,
          SerdeInfo: { SerializationLibrary: classes.serde, Parameters: { 'serialization.format': '1' } },
        },
      }
      try {
        await call((glue, more) => glue.createTable({ ...where, TableInput }, more))
      } catch (error) {
        if (isStorageError(error, 'NOT_FOUND'))
          throw storageError('MISCONFIGURED', name, 'there is no such database', 'Create it, and run again')
        if (!isStorageError(error, 'ALREADY_EXISTS')) throw error
      }
    },
  }
}
