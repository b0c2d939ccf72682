import { hostname } from 'node:os'
import type { DatedFile } from '../destinations/checkpoint-files.js'
import type { CommitterState } from '../destinations/folder/committer-state.js'
import { waitingFilesOf } from '../destinations/folder/committer-state.js'
import type { WriterState } from '../writer/writer-state.js'

export type Counts = {
  readonly records: number
  readonly badRecords: number
  /** By the transform. */
  readonly droppedRecords?: number | undefined
  readonly files: number
  readonly bytes: number
}

export const NO_COUNTS: Counts = { records: 0, badRecords: 0, files: 0, bytes: 0 }

/** The counts that came after `before`. */
export function countsSince(before: Counts, after: Counts): Counts {
  return combineCounts((key) => (after[key] ?? 0) - (before[key] ?? 0))
}

export function addCounts(all: readonly Partial<Counts>[]): Counts {
  return combineCounts((key) => all.reduce((sum, counts) => sum + (counts[key] ?? 0), 0))
}

function combineCounts(count: (key: keyof Counts) => number): Counts {
  const keys = ['records', 'badRecords', 'droppedRecords', 'files', 'bytes'] as const
  return Object.fromEntries(keys.map((key) => [key, count(key)])) as Counts
}

/** The process that took a task over last. */
export type Owner = { readonly host: string; readonly pid: number }

export function thisProcess(): Owner {
  return { host: hostname(), pid: process.pid }
}

/** Undefined for a process on another host. */
export function isAlive({ host, pid }: Owner): boolean | undefined {
  if (host !== hostname()) return undefined
  try {
    // Signal 0 only asks whether the process exists.
    return process.kill(pid, 0)
  } catch (error) {
    return (error as NodeJS.ErrnoException).code === 'EPERM'
  }
}

/** The unpublished files of a task at one checkpoint. */
export type TaskFiles = {
  readonly writers: readonly WriterState[]
  /** The writers of quarantined records. */
  readonly rejects: readonly WriterState[]
  readonly committer: CommitterState | null
}

/** What the log of any task with lanes says, however it is stored. `status` and `clean` need no more. */
export type TaskState = TaskFiles & {
  readonly checkpointId: number
  readonly updatedMs: number
  readonly counts: Counts
  readonly isBounded: boolean
  /** Its owner has published everything and let go of it. */
  readonly isFinished: boolean
  readonly process: Owner
  /** Why the last run failed, if its input or options were at fault. */
  readonly failure: string | null
}

export function writersOf({ writers, rejects, committer }: TaskFiles): WriterState[] {
  return [...writers, ...rejects, ...(committer ? [committer.writer] : [])]
}

/** The files that are not published even once this checkpoint is committed. */
export function openFilesOf(files: TaskFiles): DatedFile[] {
  const ofWriters = writersOf(files).flatMap(({ inProgress, held }) => [...inProgress, ...held])
  return [...ofWriters, ...waitingFilesOf(files.committer?.waiting)]
}
