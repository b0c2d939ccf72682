import type { Json } from '../base/json.js'
import type { CheckpointFiles } from '../destinations/checkpoint-files.js'
import type { Commit } from '../destinations/destination.js'
import type { StateLog } from '../state/state-log.js'

/** What a task has captured for one checkpoint. All of it is durable, and none of it is visible. */
export interface Snapshot<State, Plan> {
  /** For the committer. */
  files(): CheckpointFiles
  /** The log entry. `plan` is null without a committer. */
  toState(plan: Plan | null): State
  /** Has the writers publish their pending files. */
  publish?(): Promise<void>
}

/**
 * The one checkpoint protocol: snapshot everything, store it as one entry of a fenced log, and only then commit. A file
 * job, each Kafka partition, the committer of a Kafka job and `compact` are tasks.
 */
export class Task<State extends Json, Plan> {
  readonly log: StateLog<State>
  readonly #committer: Commit<Plan> | undefined
  #checkpointId: number

  /** `checkpointId` is that of the restored checkpoint. */
  constructor(log: StateLog<State>, committer: Commit<Plan> | undefined, checkpointId: number) {
    this.log = log
    this.#committer = committer
    this.#checkpointId = checkpointId
  }

  /** Calls must not overlap. Without `commits` the entry only records that the last commit is complete. */
  async checkpoint(take: (checkpointId: number) => Promise<Snapshot<State, Plan>>, commits = true): Promise<void> {
    const checkpointId = ++this.#checkpointId
    const snapshot = await take(checkpointId)
    const plan = (await this.#committer?.prepare(checkpointId, snapshot.files())) ?? null
    // This write decides. After a crash before it, the records are read again and the staged files are dropped; after a
    // crash from here on, recovery repeats the commit. Anything published earlier could therefore be published twice.
    await this.log.append(snapshot.toState(plan))
    if (!commits) return
    await snapshot.publish?.()
    await this.#committer?.commit(checkpointId)
  }
}
