import { createOwn } from '../../state/state-file.js'
import { replaceHint, statListed } from '../metadata-files.js'
import type { DeltaLog } from './log.js'
import { checkpointPath, lastCheckpointPath, listLog } from './log-files.js'
import type { DeltaVersion } from './version.js'

const DEFAULT_CHECKPOINT_INTERVAL = 10

/** Writes checkpoints, and deletes the part of the log that they have made needless. */
export class LogUpkeep {
  readonly #log: DeltaLog
  /** When the oldest checkpoint that is not the start of the log was written. Until it expires, nothing can be deleted. */
  #nextStartMs: number | undefined

  constructor(log: DeltaLog) {
    this.#log = log
  }

  /** Whenever the log is far enough past its last checkpoint, so that one which a crash has cost is made up for. */
  async checkpointIfDue({ state, settings }: DeltaVersion, nowMs: number): Promise<void> {
    const log = this.#log
    const { fileSystem, root } = log
    const interval = Math.max(1, settings.number('delta.checkpointInterval', DEFAULT_CHECKPOINT_INTERVAL))
    const known = state.checkpoint?.version ?? 0
    if (state.version - known < interval) return
    const hinted = await log.hintedCheckpoint()
    if (hinted > known && hinted <= state.version) {
      await log.forget()
      if (state.version - ((await log.newest()).checkpoint?.version ?? 0) < interval) return
    }
    const transactionKey = 'delta.setTransactionRetentionDuration'
    const { encodeCheckpoint } = await import('./checkpoint-writer.js')
    const { bytes, actions } = await encodeCheckpoint(fileSystem, state, {
      tombstonesMs: nowMs - settings.fileRetentionMs,
      transactionsMs: settings.all[transactionKey] ? nowMs - settings.interval(transactionKey, '') : -Infinity,
    })
    const { version } = state
    const path = checkpointPath(root, version)
    if (!(await createOwn(fileSystem, path, bytes))) return log.forget()
    const file = await statListed(fileSystem, path)
    await log.adopt(state, { version, parts: [file] })
    if (hinted < version)
      await replaceHint(
        fileSystem,
        lastCheckpointPath(root),
        JSON.stringify({ version, size: actions, sizeInBytes: bytes.length }),
      )
    this.#nextStartMs = Math.min(this.#nextStartMs ?? -Infinity, state.entry?.modifiedMs ?? file.modifiedMs)
  }

  /** Every version within the retention stays readable, and so does the last one before it. */
  async cleanUp({ settings, state }: DeltaVersion, nowMs: number): Promise<void> {
    const { fileSystem, root } = this.#log
    const cutOffMs = nowMs - settings.logRetentionMs
    const isDue = this.#nextStartMs === undefined ? state.checkpoint !== undefined : cutOffMs >= this.#nextStartMs
    if (!isDue || !settings.isOn('delta.enableExpiredLogCleanup', true)) return
    const { files, commits, checkpoints } = await listLog(fileSystem, root)
    const firstKept = [...commits].find(([, { modifiedMs }]) => modifiedMs > cutOffMs)?.[0] ?? Infinity
    const start = checkpoints.find(({ version }) => version < firstKept && commits.has(version))?.version ?? 0
    const expired = files.filter(({ version }) => version < start)
    // What would replace the deleted entries must be readable.
    if (expired.length > 0 && (await this.#log.at(start, { files, commits: new Map(), checkpoints })).version === start)
      for (const { file } of expired) await fileSystem.delete(file.path)
    const next = checkpoints.findLast(({ version }) => version > start)
    this.#nextStartMs = next ? (commits.get(next.version)?.modifiedMs ?? -Infinity) : Infinity
  }
}
