import { StateError, UsageError } from '../../base/errors.js'
import { canonicalJson } from '../../base/json.js'
import { randomId } from '../../base/random.js'
import { mergeSchemas } from '../../records/merge.js'
import type { Schema } from '../../records/schema.js'
import { checkSeal } from '../../state/seal.js'
import type { FileLedger, TypedFile } from '../file-ledger.js'
import type { WriterOptions } from '../options.js'
import type { PartSnapshot } from '../part-file.js'
import type { SinkSetup } from '../setup.js'
import { loadHeld, loadInProgress } from '../stored-files.js'
import { needsOf, type SnapshotId, type WriterState } from '../writer-state.js'
import { announceWorkFolder } from './busy-files.js'
import { type Inheritance, publish } from './commit-queue.js'
import { WriterFence } from './writer-fence.js'

/** What a new writer starts from. */
export interface Recovered {
  readonly fence: WriterFence
  readonly inheritance: Inheritance
  readonly inProgress: readonly PartSnapshot[]
  readonly held: readonly TypedFile[]
  readonly schema: Schema | undefined
  readonly watermark: number
  readonly checkpointId: number
}

function checkStates<T>(setup: SinkSetup<T>, states: readonly WriterState[], options: WriterOptions): void {
  const mismatch = (problem: string, remedy: string): StateError =>
    new StateError({ code: 'STATE_MISMATCH', path: setup.path, problem, remedy })
  for (const state of states) {
    checkSeal('the state of a writer', state)
    if (state.path !== setup.path && state.inProgress.length + state.pending.length + state.held.length > 0) {
      throw mismatch(
        `the state has unfinished files for ${state.path}`,
        'Finish the job there, and move the folder afterwards',
      )
    }
    if (
      state.inProgress.length > 0 &&
      !options.discardUnpublished &&
      canonicalJson(state.format) !== canonicalJson(setup.formatSettings)
    ) {
      throw mismatch(
        `the state has unfinished files in the format ${canonicalJson(state.format)}`,
        'Finish them with that format first',
      )
    }
  }
  if (new Set(states.map((state) => state.writerId)).size < states.length) {
    throw new UsageError({
      problem: 'two of the states to restore are of the same writer',
      remedy: 'Restore the states of one checkpoint, each once',
    })
  }
  if (options.id !== undefined && !/^[a-z\d][\w-]{0,99}$/i.test(options.id)) {
    throw new UsageError({
      problem: `${JSON.stringify(options.id)} cannot name a writer`,
      remedy: 'Use up to 100 letters, digits, - and _',
    })
  }
}

function idOf({ writerId, lineage, epoch, checkpointId }: SnapshotId): SnapshotId {
  return { writerId, lineage, epoch, checkpointId }
}

/** Fences the writers that made these states, and publishes what their checkpoint had left to publish. */
export async function recover<T>(
  setup: SinkSetup<T>,
  states: readonly WriterState[],
  options: WriterOptions,
  ledger: FileLedger,
): Promise<Recovered> {
  checkStates(setup, states, options)
  const { area, fileSystem } = setup
  await announceWorkFolder(setup)
  const writerId = options.id ?? states[0]?.writerId ?? randomId(area.random)
  const own = states.find((state) => state.writerId === writerId)
  const fence = await WriterFence.takeOver(area, writerId, own, options)
  const fences = new Map<WriterState, WriterFence>()
  for (const state of states)
    fences.set(state, state === own ? fence : await WriterFence.takeOver(area, state.writerId, state, options))

  const inProgress: PartSnapshot[] = []
  const held: TypedFile[] = []
  for (const [state, stateFence] of fences) {
    // With --accept-duplicates the state is older than the last commit, which may have published any of its files, with
    // these records and more. Such a file can be neither continued nor published again.
    const finished = new Set<string>()
    if (!stateFence.isStateCurrent) {
      const paths = [
        ...state.inProgress.map((file) => file.path),
        ...needsOf([state]).handles.map((handle) => handle.target),
      ]
      for (const path of paths) if (await fileSystem.stat(path)) finished.add(path)
    }
    const pending = stateFence.unpublished(state).filter((file) => !finished.has(file.handle.target))
    await publish(area, pending, (file) => ledger.published(file))
    if (pending.length > 0 && stateFence.isStateCurrent) await stateFence.endCommit()
    if (options.discardUnpublished) continue
    for (const file of loadInProgress(state)) if (!finished.has(file.path)) inProgress.push(file)
    for (const typed of loadHeld(state, setup.buckets)) if (!finished.has(typed.file.handle.target)) held.push(typed)
  }

  const others = [...fences].filter(([state]) => state !== own)
  // With --accept-duplicates the snapshot is older than the writer's fence record, so retiring the writer under the
  // snapshot's epoch would be refused. Use the epoch that we have just taken instead.
  const absorbed = others.map(([state, { isStateCurrent, epoch, lineage }]) =>
    isStateCurrent ? idOf(state) : { ...idOf(state), epoch, lineage },
  )
  const schemas = options.discardUnpublished ? [] : states.flatMap((state) => state.schema ?? [])
  return {
    fence,
    inheritance: {
      ...needsOf(states.map((state) => ({ ...state, pending: [] }))),
      absorbed: [...absorbed, ...states.flatMap((state) => state.absorbed)],
    },
    inProgress,
    held,
    schema: schemas.length === 0 ? undefined : schemas.reduce((a, b) => mergeSchemas(a, b, 'json')),
    watermark: states.length === 0 ? -Infinity : Math.min(...states.map((state) => state.watermark ?? -Infinity)),
    checkpointId: Math.max(-1, ...states.map((state) => state.checkpointId)),
  }
}
