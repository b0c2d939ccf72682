import { randomUuid } from '../../base/random.js'
import { stringifyJson } from '../../records/json-text.js'
import type { Field, Schema } from '../../records/schema.js'
import { damagedTable, tableConflict, unsupported } from '../errors.js'
import { describeTerms, fieldNamed, termsOf } from '../partitioning.js'
import type {
  AddedFile,
  DataCommit,
  RangeFilter,
  ReadLayout,
  TableChange,
  TableContext,
  TableDefinition,
  TableFile,
  TableRules,
  TableVersion,
} from '../table.js'
import { numbersOf } from '../table.js'
import type { Action } from './actions.js'
import { checkReadable, checkWritable, firstProtocol, widensTypes, withReaderFeature } from './features.js'
import { addActionOf, asItWasFor, DeltaFile, type FileContext, removeActionOf } from './files.js'
import type { DeltaLog } from './log.js'
import { listLog } from './log-files.js'
import { type Commit, fileActionsOf, type LogState } from './log-state.js'
import { deltaRules } from './rules.js'
import { type DeltaStruct, fieldsOfStruct, hasZonelessTimestamp, parseStruct, structOf } from './schema.js'
import { Settings } from './settings.js'

const LAST_ID_KEY = 'delta.columnMapping.maxColumnId'
const DEFAULT_INDEXED_COLUMNS = 32

export class DeltaVersion implements TableVersion {
  readonly state: LogState
  readonly settings: Settings
  readonly tableId: string | undefined
  readonly version: string | null
  readonly definition: TableDefinition
  readonly rules: TableRules
  readonly layout: ReadLayout
  readonly #log: DeltaLog
  readonly #context: TableContext
  readonly #struct: DeltaStruct

  constructor(log: DeltaLog, context: TableContext, state: LogState) {
    const { metadata, protocol } = state
    const settings = new Settings(metadata ? metadata.configuration : context.properties)
    if (protocol) checkReadable(log.root, protocol, settings)
    const isMapped = metadata !== undefined && settings.mappingMode !== 'none'
    this.#struct = metadata ? parseStruct(log.root, metadata.schemaString) : { type: 'struct', fields: [] }
    const schema = { fields: fieldsOfStruct(log.root, this.#struct, isMapped) }
    const partitioning = (metadata?.partitionColumns ?? []).map((name) => {
      const field = fieldNamed(schema.fields, name)
      if (field === undefined) throw damagedTable(log.root, `the partition column ${name} is not in the table's schema`)
      return { path: [field.name], transform: 'identity', type: field.type, id: field.id }
    })
    const lastFieldId = settings.number(LAST_ID_KEY, 0)
    this.state = state
    this.settings = settings
    this.tableId = metadata?.id
    this.version = metadata ? String(state.version) : null
    this.definition = { schema, partitioning, lastFieldId }
    const widens = protocol !== undefined && widensTypes(protocol, settings)
    this.rules = deltaRules(widens, isMapped ? `${metadata.id} ${lastFieldId}` : undefined)
    this.layout = { schema, matchBy: settings.mappingMode === 'id' ? 'id' : 'name' }
    this.#log = log
    this.#context = context
  }

  markerOf(job: string): number | undefined {
    const version = this.state.transactions.get(job)?.version
    return version === undefined ? undefined : Number(version)
  }

  checkWritable(operation: TableChange['operation'] | 'clean'): void {
    const [{ root }, { settings }] = [this.#log, this]
    const protocol = this.state.protocol ?? firstProtocol(settings, false)
    checkWritable(root, { protocol, settings, struct: this.#struct }, operation)
    if (operation !== 'clean' && this.definition.partitioning.some(({ type }) => type.kind === 'binary'))
      throw unsupported(root, 'a binary partition column', 'write')
  }

  async files(filter?: RangeFilter): Promise<TableFile[]> {
    const context = this.#fileContext(this.definition)
    const files: TableFile[] = []
    for await (const actions of fileActionsOf(this.#log.fileSystem, this.state, 'add')) {
      for (const action of actions) {
        const file = new DeltaFile(context, action)
        if (filter?.((column) => file.rangeOf(column)) ?? true) files.push(file)
      }
    }
    return files
  }

  async *commitsAfter(after: string | null): AsyncIterable<DataCommit> {
    const { version: last } = this.state
    const context = this.#fileContext(this.definition)
    if (Number(after ?? -1) > last) yield { kind: 'gap', version: this.version }
    for (let version = Number(after ?? -1) + 1, follows = false; version <= last; version++) {
      const isReal: boolean = follows || (await this.#log.isInHistory(version))
      const commit: Commit | undefined = isReal ? await this.#log.commitAt(version) : undefined
      follows = commit !== undefined
      if (commit === undefined) {
        const kept = [...(await listLog(this.#log.fileSystem, this.#log.root)).commits.keys()]
        version = Math.min(last, (kept.find((each) => each > version) ?? Infinity) - 1)
        yield { kind: 'gap', version: String(version) }
        continue
      }
      const files = commit.actions.flatMap(({ add }) =>
        add?.dataChange ? new DeltaFile(asItWasFor(add, context), add) : [],
      )
      const kind = commit.actions.some(({ remove }) => remove?.dataChange) ? 'rewrite' : 'append'
      if (kind === 'rewrite' || files.length > 0) yield { kind, version: String(version), files: async () => files }
    }
  }

  async commit(change: TableChange): Promise<void> {
    const { operation, definition = this.definition, added = [], removed = [], marker } = change
    const nowMs = Math.floor(this.#context.clock.now())
    const context = this.#fileContext(definition)
    const dataChange = operation !== 'compact'
    const columnLimit = this.settings.number('delta.dataSkippingNumIndexedCols', DEFAULT_INDEXED_COLUMNS)
    for (const file of added) this.#checkPartitioning(file, definition)
    const actions: Action[] = [
      { commitInfo: await this.#describe(change, nowMs) },
      ...(definition === this.definition ? [] : this.#redefine(definition, nowMs)),
      ...numbersOf(marker).map(([appId, version]) => ({ txn: { appId, version, lastUpdated: nowMs } })),
      ...removed.map((file) => ({ remove: removeActionOf(file as DeltaFile, dataChange, nowMs) })),
      ...added.map((file) => ({ add: addActionOf(context, file, { dataChange, nowMs, columnLimit }) })),
    ]
    // Without a marker, or with one that can expire, a later state cannot prove that the commit is not in it.
    const isProvable = marker !== undefined && this.settings.all['delta.setTransactionRetentionDuration'] === undefined
    const mayBeIn = ({ transactions }: LogState): boolean =>
      !isProvable || (transactions.get(marker.job)?.version ?? -1) >= marker.mark
    await this.#log.append(this.state, actions, mayBeIn)
  }

  #fileContext({ schema, partitioning }: TableDefinition): FileContext {
    const partitionFields = partitioning.map(({ path }): Field => fieldNamed(schema.fields, path[0]!)!)
    return { root: this.#log.root, schema, partitionFields }
  }

  #checkPartitioning({ path, partitioning }: AddedFile, definition: TableDefinition): void {
    const keyOf = (levels: typeof partitioning): string =>
      JSON.stringify(
        levels.map(({ id, path: names }, index) =>
          partitioning[index]?.id === undefined ? names[0]!.toLowerCase() : id,
        ),
      )
    if (keyOf(partitioning) === keyOf(definition.partitioning)) return
    throw tableConflict(
      this.#log.root,
      `the table has been partitioned anew since ${path} was written for ${describeTerms(termsOf(partitioning)) || 'no partitions'}`,
      'Restore its earlier partitioning until this job has finished its commit',
    )
  }

  async #describe({ operation }: TableChange, nowMs: number): Promise<NonNullable<Action['commitInfo']>> {
    const { state } = this
    const hasOwnTimes = this.settings.isOn('delta.enableInCommitTimestamps')
    const before =
      hasOwnTimes &&
      (state.inCommitTimestamp ?? (await this.#log.commitAt(state.version))?.actions[0]?.commitInfo?.inCommitTimestamp)
    const names = {
      define: state.metadata ? 'UPDATE SCHEMA' : 'CREATE TABLE',
      append: 'WRITE',
      overwrite: 'WRITE',
      compact: 'OPTIMIZE',
    }
    return {
      inCommitTimestamp: hasOwnTimes ? Math.max(nowMs, (before || 0) + 1) : undefined,
      timestamp: nowMs,
      operation: names[operation],
      operationParameters:
        names[operation] === 'WRITE' ? { mode: operation === 'append' ? 'Append' : 'Overwrite' } : {},
      readVersion: state.metadata ? state.version : undefined,
      isBlindAppend: operation === 'append',
      engineInfo: 'Millrace',
      // Makes the entry unlike any other, by which its writer knows it after a lost answer.
      txnId: randomUuid(this.#context.random),
    }
  }

  #redefine({ schema, partitioning, lastFieldId }: TableDefinition, nowMs: number): Action[] {
    const { metadata, protocol } = this.state
    const isZoneless = ({ fields }: Schema): boolean => fields.some(({ type }) => hasZonelessTimestamp(type))
    const needed =
      protocol === undefined
        ? firstProtocol(this.settings, isZoneless(schema))
        : isZoneless(schema)
          ? withReaderFeature(protocol, 'timestampNtz')
          : protocol
    const metaData = {
      ...(metadata ?? {
        id: randomUuid(this.#context.random),
        format: { provider: 'parquet', options: {} },
        createdTime: nowMs,
      }),
      schemaString: stringifyJson(structOf(schema.fields, this.#struct), -Infinity),
      partitionColumns: partitioning.map(({ path }) => path[0]!),
      configuration: { ...this.settings.all, ...(this.rules.usesIds && { [LAST_ID_KEY]: String(lastFieldId) }) },
    }
    return [...(needed === protocol ? [] : [{ protocol: needed }]), { metaData }]
  }
}
