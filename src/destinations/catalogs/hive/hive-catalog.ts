// The numbers are field ids of hive_metastore.thrift.
import { ignoring, storageError } from '../../../../filesystems/remote/failures.js'
import { type Catalog, type CatalogEntry, type CatalogTable, parseTableName } from '../common/catalog.js'
import type { CatalogColumn } from '../common/hive-types.js'
import { connect, type HiveOptions } from './connection.js'
import {
  bool,
  entriesOf,
  i32,
  list,
  STRING,
  STRUCT,
  string,
  stringMap,
  struct,
  type ThriftStruct,
  type ThriftValue,
  textOf,
} from './thrift.js'

const TABLE = { name: 1, database: 2, owner: 3, storage: 7, partitionKeys: 8, parameters: 9, type: 12 } as const
const PARTITION = { values: 1, database: 2, table: 3, storage: 6, parameters: 7 } as const
const STORAGE = {
  columns: 1,
  location: 2,
  input: 3,
  output: 4,
  isCompressed: 5,
  buckets: 6,
  serde: 7,
  bucketColumns: 8,
  sortColumns: 9,
  parameters: 10,
} as const

const fromThrift = (columns: ThriftValue | undefined): CatalogColumn[] =>
  columns?.items?.map(({ fields }) => ({ name: textOf(fields?.[1]), type: textOf(fields?.[2]) })) ?? []

function toThrift(columns: readonly CatalogColumn[], before?: ThriftValue): ThriftValue {
  const added = columns.map(({ name, type }) => struct({ 1: string(name), 2: string(type) }))
  return list(STRUCT, [...(before?.items ?? []), ...added])
}

function entryOf(
  stored: ThriftStruct,
  storageId: number,
  save: (changed: ThriftValue) => Promise<unknown>,
): CatalogEntry {
  const storage = stored[storageId]?.fields ?? {}
  return {
    location: textOf(storage[STORAGE.location]),
    columns: fromThrift(storage[STORAGE.columns]),
    async addColumns(columns) {
      const changed = struct({ ...storage, [STORAGE.columns]: toThrift(columns, storage[STORAGE.columns]) })
      await save(struct({ ...stored, [storageId]: changed }))
    },
  }
}

export function hiveCatalog(options: HiveOptions): Catalog {
  const names = parseTableName(options.table)
  const name = `Hive table ${names.database}.${names.table}`
  const call = connect(name, options)
  const which = { 1: string(names.database), 2: string(names.table) }

  async function addPartition(
    table: ThriftStruct,
    texts: readonly string[],
    at: string,
  ): Promise<CatalogEntry | undefined> {
    const values = list(STRING, texts.map(string))
    const partition = struct({
      [PARTITION.values]: values,
      [PARTITION.database]: which[1],
      [PARTITION.table]: which[2],
      [PARTITION.storage]: struct({ ...table[TABLE.storage]?.fields, [STORAGE.location]: string(at) }),
      [PARTITION.parameters]: stringMap({}),
    })
    if (await ignoring(['ALREADY_EXISTS'], call('add_partition', { 1: partition }, { 2: 'ALREADY_EXISTS' })))
      return undefined
    const existing = await call('get_partition', { ...which, 3: values })
    return entryOf(existing, PARTITION.storage, (changed) => call('alter_partition', { ...which, 3: changed }))
  }

  function tableOf(table: ThriftStruct): CatalogTable {
    return {
      ...entryOf(table, TABLE.storage, (changed) => call('alter_table', { ...which, 3: changed })),
      partitionKeys: fromThrift(table[TABLE.partitionKeys]),
      parameters: entriesOf(table[TABLE.parameters]),
      addPartition: (values, location) => addPartition(table, values, location),
    }
  }

  return {
    name,
    async findTable() {
      // Hive 4 has dropped the plain get_table.
      const found = await ignoring(['NOT_FOUND'], call('get_table_req', { 1: struct(which) }, { 2: 'NOT_FOUND' }))
      return found && tableOf(found[1]?.fields ?? {})
    },
    async createTable({ location, columns, partitionKeys, parameters }, classes) {
      if (!(await ignoring(['NOT_FOUND'], call('get_database', { 1: which[1] }, { 1: 'NOT_FOUND' }))))
        throw storageError('MISCONFIGURED', name, 'there is no such database', 'Create it, and run again')
      const table = struct({
        [TABLE.name]: which[2],
        [TABLE.database]: which[1],
        [TABLE.owner]: string(process.env.HADOOP_USER_NAME || 'millrace'),
        [TABLE.type]: string('EXTERNAL_TABLE'),
        [TABLE.partitionKeys]: toThrift(partitionKeys),
        [TABLE.parameters]: stringMap(parameters),
        [TABLE.storage]: struct({
          [STORAGE.columns]: toThrift(columns),
          // Hadoop 3 knows S3 only by this scheme.
          [STORAGE.location]: string(options.location ?? location.replace(/^s3:/, 's3a:')),
          [STORAGE.input]: string(classes.input),
          [STORAGE.output]: string(classes.output),
          [STORAGE.isCompressed]: bool(false),
          [STORAGE.buckets]: i32(-1),
          [STORAGE.serde]: struct({ 2: string(classes.serde), 3: stringMap({ 'serialization.format': '1' }) }),
          [STORAGE.bucketColumns]: list(STRING, []),
          [STORAGE.sortColumns]: list(STRUCT, []),
          [STORAGE.parameters]: stringMap({}),
        }),
      })
      await ignoring(['ALREADY_EXISTS'], call('create_table', { 1: table }, { 1: 'ALREADY_EXISTS' }))
    },
  }
}
