import { Codec } from '../../../formats/parquet/constants.js'
import { ParquetWriter } from '../../../formats/parquet/write/writer.js'
import type { FileSystem } from '../../contracts/file-system.js'
import { BatchBuilder, ColumnBatch } from '../../records/batch.js'
import { bytesAt, type Column, isNull } from '../../records/column.js'
import { conformBatch } from '../../records/conform.js'
import { allRows } from '../../records/group-rows.js'
import { readValue } from '../../records/read-value.js'
import { type DataType, findField, type Row, type Schema, sameType } from '../../records/schema.js'
import { type Action, keyOfFile, type VectorDescriptor } from './actions.js'
import { actionsOf, checkpointBatches } from './checkpoint-reader.js'
import type { LogState } from './log-state.js'

const GROUP_ROWS = 50_000

const struct = (members: Readonly<Record<string, DataType>>): DataType & Schema => ({
  kind: 'struct',
  fields: Object.entries(members).map(([name, type]) => ({ name, type, nullable: true })),
})
const [TEXT, INT, LONG, FLAG] = [{ kind: 'string' }, { kind: 'int32' }, { kind: 'int64' }, { kind: 'boolean' }] as const
const TEXTS: DataType = { kind: 'list', element: TEXT }
const MAP: DataType = { kind: 'map', key: TEXT, value: TEXT }
const VECTOR = struct({ storageType: TEXT, pathOrInlineDv: TEXT, offset: INT, sizeInBytes: INT, cardinality: LONG })
const FILE = { path: TEXT, deletionVector: VECTOR, partitionValues: MAP, size: LONG, dataChange: FLAG, tags: MAP }

const CHECKPOINT: Schema = {
  fields: struct({
    txn: struct({ appId: TEXT, version: LONG, lastUpdated: LONG }),
    add: struct({ ...FILE, modificationTime: LONG, stats: TEXT }),
    remove: struct({ deletionTimestamp: LONG, ...FILE, extendedFileMetadata: FLAG }),
    metaData: struct({
      ...{ id: TEXT, name: TEXT, description: TEXT, format: struct({ provider: TEXT, options: MAP }) },
      ...{ schemaString: TEXT, partitionColumns: TEXTS, configuration: MAP, createdTime: LONG },
    }),
    protocol: struct({ minReaderVersion: INT, minWriterVersion: INT, readerFeatures: TEXTS, writerFeatures: TEXTS }),
    domainMetadata: struct({ domain: TEXT, configuration: TEXT, removed: FLAG }),
  }).fields,
}

/** The members that the schema has. The others belong to features under which Millrace does not write. */
function narrowed(value: unknown, { fields }: Schema): Row {
  const members = fields.map(({ name, type }) => {
    const member = (value as Row)[name] ?? null
    return [name, member !== null && type.kind === 'struct' ? narrowed(member, type) : member]
  })
  return Object.fromEntries(members)
}

function batchOf(actions: readonly Action[]): ColumnBatch {
  const rows = actions.map(({ add, remove, metaData, ...others }) => ({
    ...others,
    add: add && { ...add, partitionValues: add.partitionValues ?? {}, dataChange: false },
    remove: remove && { ...remove, dataChange: false },
    metaData: metaData && {
      ...metaData,
      format: { ...metaData.format, options: metaData.format.options ?? {} },
      configuration: metaData.configuration ?? {},
    },
  }))
  return ColumnBatch.fromRows(
    CHECKPOINT,
    rows.map((row) => narrowed(row, CHECKPOINT)),
  )
}

function member({ type, children }: Column, name: string): Column {
  return children[type.kind === 'struct' ? type.fields.findIndex((field) => field.name === name) : -1]!
}

/** The files that nothing has been said of since, without the tombstones that have expired. */
function keptRows(batch: ColumnBatch, recent: LogState['recent'], expiredMs: number): Int32Array {
  const [add, remove] = [batch.column('add')!, batch.column('remove')!]
  const removedAt = member(remove, 'deletionTimestamp')
  const [added, removed] = [add, remove].map(
    (column) => [member(column, 'path'), member(column, 'deletionVector')] as const,
  )
  return allRows(batch.length).filter((row) => {
    const [path, vector] = isNull(add, row) ? removed! : added!
    if (isNull(path, row) || (isNull(add, row) && Number(readValue(removedAt, row)) <= expiredMs)) return false
    const deletionVector = readValue(vector, row) as VectorDescriptor | null
    return !recent.has(keyOfFile({ path: bytesAt(path, row).toString(), deletionVector }))
  })
}

export interface Expiry {
  /** Tombstones and transactions up to these times are left out. */
  readonly tombstonesMs: number
  readonly transactionsMs: number
}

/** The state as one Parquet file. The rows of our own last checkpoint are carried over as columns. */
export async function encodeCheckpoint(
  fileSystem: FileSystem,
  state: LogState,
  { tombstonesMs, transactionsMs }: Expiry,
): Promise<{ readonly bytes: Uint8Array; readonly actions: number }> {
  const writer = new ParquetWriter(CHECKPOINT, Codec.snappy, undefined)
  const chunks: Uint8Array[] = []
  let [builder, actions] = [new BatchBuilder(CHECKPOINT), 0]
  const flush = async (): Promise<void> => {
    chunks.push(...(await writer.writeBlock(builder.view())))
    actions += builder.length
    builder = new BatchBuilder(CHECKPOINT)
  }
  const transactions = [...state.transactions.values()].filter((txn) => (txn.lastUpdated ?? Infinity) > transactionsMs)
  const recent = [...state.recent.values()].filter(
    ({ remove }) => !remove || (remove.deletionTimestamp ?? 0) > tombstonesMs,
  )
  builder.appendBatch(
    batchOf([
      { protocol: state.protocol! },
      { metaData: state.metadata! },
      ...transactions.map((txn) => ({ txn })),
      ...Array.from(state.domains.values(), (domainMetadata) => ({ domainMetadata })),
      ...recent,
    ]),
  )
  for (const path of state.fileLists) {
    for await (const read of checkpointBatches(fileSystem, path, ['add', 'remove'])) {
      const isOurs = read.schema.fields.every(({ name, type }) => sameType(type, findField(CHECKPOINT, name)!.type))
      const batch = isOurs ? conformBatch(read, CHECKPOINT) : batchOf(actionsOf(read))
      builder.appendBatch(batch, keptRows(batch, state.recent, tombstonesMs))
      if (builder.length >= GROUP_ROWS) await flush()
    }
  }
  await flush()
  return { bytes: Buffer.concat([...chunks, ...(await writer.finish())]), actions }
}
