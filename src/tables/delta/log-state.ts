import { joinPath } from '../../base/paths.js'
import type { FileStatus, FileSystem } from '../../contracts/file-system.js'
import { readAll } from '../../io/files.js'
import { locationOf } from '../paths.js'
import type { Action, Domain, FileAction, Metadata, Protocol, Transaction } from './actions.js'
import { decodeActions, decodePath, keyOfFile } from './actions.js'
import { actionsOf, checkpointBatches } from './checkpoint-reader.js'
import { type CheckpointFiles, LOG_FOLDER } from './log-files.js'

/** The log, replayed up to one version. The files that its checkpoint lists stay there until they are asked for. */
export interface LogState {
  /** -1 for a table that does not exist. */
  readonly version: number
  readonly protocol: Protocol | undefined
  readonly metadata: Metadata | undefined
  readonly transactions: ReadonlyMap<string, Transaction>
  readonly domains: ReadonlyMap<string, Domain>
  readonly checkpoint: CheckpointFiles | undefined
  /** The Parquet files that hold the checkpoint's `add` and `remove`. */
  readonly fileLists: readonly string[]
  /** The latest `add` or `remove` of each file since, by `keyOfFile`. */
  readonly recent: ReadonlyMap<string, Action>
  /** The entry of this version, if the log still has it. */
  readonly entry: FileStatus | undefined
  readonly inCommitTimestamp: number | undefined
}

export interface Commit {
  readonly file: FileStatus
  readonly actions: readonly Action[]
}

export const NO_LOG: LogState = {
  version: -1,
  protocol: undefined,
  metadata: undefined,
  transactions: new Map(),
  domains: new Map(),
  checkpoint: undefined,
  fileLists: [],
  recent: new Map(),
  entry: undefined,
  inCommitTimestamp: undefined,
}

/** A path in the log, which is absolute or below `folder`. */
export function resolvePath(folder: string, uri: string): string {
  const path = decodePath(uri)
  return /^(?:file:)?\/|^\w+:\/\//.test(uri) ? locationOf(path) : joinPath(folder, path)
}

export async function readCommit(fileSystem: FileSystem, file: FileStatus): Promise<Commit> {
  return { file, actions: decodeActions(file.path, await readAll(fileSystem, file)) }
}

function withActions(state: LogState, actions: Iterable<Action>): LogState {
  let { protocol, metadata, inCommitTimestamp } = state
  const [transactions, domains, recent] = [new Map(state.transactions), new Map(state.domains), new Map(state.recent)]
  for (const action of actions) {
    const { add, remove, txn, domainMetadata: domain } = action
    protocol = action.protocol ?? protocol
    metadata = action.metaData ?? metadata
    inCommitTimestamp = action.commitInfo?.inCommitTimestamp ?? inCommitTimestamp
    if (add ?? remove) recent.set(keyOfFile((add ?? remove)!), action)
    if (txn) transactions.set(txn.appId, txn)
    if (domain?.removed) domains.delete(domain.domain)
    else if (domain) domains.set(domain.domain, domain)
  }
  return { ...state, protocol, metadata, inCommitTimestamp, transactions, domains, recent }
}

/** The state after the commits that follow it. */
export function withCommits(state: LogState, commits: readonly Commit[]): LogState {
  if (commits.length === 0) return state
  // The order within a commit means nothing, and a file that it both removes and adds stays.
  const ordered = commits.flatMap(({ actions }) => actions.toSorted((a, b) => Number(!a.remove) - Number(!b.remove)))
  return { ...withActions(state, ordered), version: state.version + commits.length, entry: commits.at(-1)!.file }
}

export async function readCheckpoint(
  fileSystem: FileSystem,
  root: string,
  checkpoint: CheckpointFiles,
): Promise<LogState> {
  let actions: Action[] = []
  const fileLists: string[] = []
  for (const part of checkpoint.parts) {
    if (part.path.endsWith('.json')) {
      actions = actions.concat((await readCommit(fileSystem, part)).actions)
      continue
    }
    fileLists.push(part.path)
    const kinds = ['protocol', 'metaData', 'txn', 'domainMetadata', 'sidecar'] as const
    for await (const batch of checkpointBatches(fileSystem, part.path, kinds))
      actions = actions.concat(actionsOf(batch))
  }
  for (const { sidecar } of actions)
    if (sidecar) fileLists.push(resolvePath(joinPath(root, LOG_FOLDER, '_sidecars'), sidecar.path))
  return withActions({ ...NO_LOG, version: checkpoint.version, checkpoint, fileLists }, actions)
}

/** The live files, or the tombstones. */
export async function* fileActionsOf(
  fileSystem: FileSystem,
  { fileLists, recent }: LogState,
  kind: 'add' | 'remove',
): AsyncIterable<FileAction[]> {
  for (const path of fileLists) {
    for await (const batch of checkpointBatches(fileSystem, path, [kind])) {
      const files = actionsOf(batch).map((action) => action[kind]!)
      yield files.filter((file) => file.path !== undefined && !recent.has(keyOfFile(file)))
    }
  }
  yield [...recent.values()].flatMap((action) => action[kind] ?? [])
}
