import { FencedError } from '../../../base/errors.js'
import type { SinkCommitter } from '../../../destinations/destination.js'
import type { CommitterState } from '../../../destinations/folder/committer-state.js'
import type { SourceState } from '../../../sources/files/coordinator.js'
import { StateLog } from '../../../state/state-log.js'
import type { SinkWriter } from '../../../writer/sink-writer.js'
import type { WriterState } from '../../../writer/writer-state.js'
import type { RuntimeContext } from './job.js'

type Checkpoint = {
  readonly id: number
  readonly source: SourceState | null
  readonly writers: readonly WriterState[]
  readonly committer: CommitterState | null
}

/**
 * A runtime as unkind as the two-phase API allows. Each start has another number of writers, checkpoints are aborted,
 * and commit notices are lost, repeated, late and out of order. With `isSole` there is one writer and no committer.
 */
export async function twoPhaseRuntime(
  { source, sink, toOutput, fileSystem, stateFolder, random }: RuntimeContext,
  isSole = false,
): Promise<void> {
  const empty: Checkpoint = { id: 0, source: null, writers: [], committer: null }
  const log = await StateLog.takeOver<Checkpoint>(
    { fileSystem, folder: stateFolder, random },
    (saved) => saved ?? empty,
  )
  const saved = log.value
  const guard = (): Promise<void> => log.checkFence()
  const onWarning = (): void => {}
  const writers: SinkWriter<unknown>[] = []
  let committer: SinkCommitter | undefined
  try {
    const count = isSole ? 1 : 1 + Math.floor(random() * 3)
    const offset = Math.floor(random() * count)
    for (let index = 0; index < count; index++) {
      const restore = saved.writers.filter((_state, position) => (position + offset) % count === index)
      const id = isSole ? 'sole' : restore.length > 0 && random() < 0.7 ? undefined : `w${log.epoch}-${index}`
      writers.push(await sink.createWriter({ id, restore, guard, shared: !isSole, onWarning }))
    }
    if (sink.needsCommitter && !isSole)
      committer = await sink.createCommitter({ id: 'table', restore: saved.committer ?? [], guard, onWarning })
    const reader = source.createReader({ restore: saved.source ?? undefined, random })

    let { id } = saved
    const stored: number[] = []
    const commit = async (checkpointId: number): Promise<void> => {
      await Promise.all(writers.map((writer) => writer.commit(checkpointId)))
      await committer?.commit(checkpointId)
    }
    const checkpoint = async (isAborted: boolean): Promise<void> => {
      const position = reader.snapshot(++id)
      const states = await Promise.all(writers.map((writer) => writer.snapshot(id)))
      const table = (await committer?.snapshot(id, states)) ?? null
      if (isAborted) return
      await log.append({ id, source: position, writers: states, committer: table })
      stored.push(id)
    }

    for await (const record of reader) {
      const writer = writers[Math.floor(random() * count)]!
      await (random() < 0.8 ? writer.write(toOutput(record)) : writer.writeBatch([toOutput(record)]))
      if (random() < 0.05) await writer.closeBucket('')
      if (random() < 0.25) await checkpoint(random() < 0.2)
      const notice = stored.at(random() < 0.7 ? -1 : Math.floor(random() * stored.length))
      if (notice === undefined || random() < 0.7) continue
      await (random() < 0.5 ? commit(notice) : writers[Math.floor(random() * count)]!.commit(notice))
    }
    await Promise.all(writers.map((writer) => writer.finish()))
    await checkpoint(false)
    await commit(id)
    for (const writer of writers) await writer.close()
    const named = new Set(
      log.value.writers.flatMap((state) => [state, ...state.absorbed].map(({ writerId }) => writerId)),
    )
    for (const writerId of await sink.listWriters()) {
      if (Number(/^w(\d+)-/.exec(writerId)?.[1]) < log.epoch && !named.has(writerId)) await sink.removeWriter(writerId)
    }
  } catch (error) {
    // A stale process may first notice that its state is outdated.
    throw await guard().then(
      () => error,
      (reason: unknown) => (reason instanceof FencedError ? reason : error),
    )
  } finally {
    await Promise.all([...writers, committer].map((part) => part?.abort()))
  }
}
