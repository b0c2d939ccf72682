import type { PartitionTrigger } from './partition-trigger.js'

/** A bucket with data that has not been announced, and when the oldest of it was begun. */
export type OpenPartition = readonly [bucket: string, sinceMs: number]

export interface DatedFile {
  readonly bucket: string
  readonly createdMs: number
}

/** Knows which partitions have new data, and when each is ready to be announced. */
export class PartitionTracker {
  readonly #trigger: PartitionTrigger | undefined
  readonly #open = new Map<string, number>()

  constructor(trigger: PartitionTrigger | undefined, restored: readonly OpenPartition[]) {
    this.#trigger = trigger
    this.note(restored.map(([bucket, createdMs]) => ({ bucket, createdMs })))
  }

  get open(): OpenPartition[] {
    return [...this.#open]
  }

  note(files: Iterable<DatedFile>): void {
    if (this.#trigger === undefined) return
    for (const { bucket, createdMs } of files)
      this.#open.set(bucket, Math.min(createdMs, this.#open.get(bucket) ?? Infinity))
  }

  /** Removes and returns the partitions that are complete once this checkpoint is committed. */
  takeReady(
    unpublished: readonly DatedFile[],
    now: { readonly ms: number; readonly watermark: number; readonly isEnd: boolean },
  ): string[] {
    const trigger = this.#trigger
    if (trigger === undefined) return []
    const oldest = new Map<string, number>()
    for (const { bucket, createdMs } of unpublished)
      oldest.set(bucket, Math.min(createdMs, oldest.get(bucket) ?? Infinity))
    const ready = this.open.filter(([bucket, sinceMs]) => {
      if (now.isEnd) return !oldest.has(bucket)
      if (trigger.timeOf !== undefined) return !oldest.has(bucket) && trigger.isPastWatermark(bucket, now.watermark)
      // A busy partition always has some file open, so it waits only for those begun before its time came.
      return now.ms >= sinceMs + trigger.delayMs && (oldest.get(bucket) ?? Infinity) > sinceMs + trigger.delayMs
    })
    for (const [bucket] of ready) this.#open.delete(bucket)
    this.note(unpublished)
    return ready.map(([bucket]) => bucket)
  }
}
