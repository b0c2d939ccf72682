import type { Json } from '../base/json.js'
import type { Settings } from '../state/changes.js'
import type { Counts, TaskState } from './task-state.js'
import type { Schemas } from './widening.js'

/** A point in the input, with all that is known there. */
export type Progress = { readonly source: Json; readonly schemas: Schemas; readonly counts: Counts }

export type JobSettings = {
  /** What the finished files look like. Another job's differ, and are refused. */
  readonly output: Settings
  /** How values get their types. A change makes the job infer them afresh. */
  readonly typing: Json
  /** What is read. A change makes an unpublished run start over. */
  readonly input: Json
  /** Of a replayable source that has one. */
  readonly sourceIdentity?: string | undefined
}

/** `runStart` is where the current run began. A bounded run goes back there to start over. */
export type JobPhase =
  /** Between runs: everything is published. */
  | { readonly phase: 'idle'; readonly runStart: null }
  | { readonly phase: 'running'; readonly runStart: Progress }
  /** The input is read, and this checkpoint's files are the last of the run. */
  | { readonly phase: 'publishing'; readonly runStart: Progress }

/** The log entry of a job that is one task. */
export type JobState = JobPhase &
  Progress &
  Omit<TaskState, 'isFinished'> & {
    readonly settings: JobSettings
    /** For `status`. */
    readonly input: {
      readonly knownFiles: number
      readonly backlogFiles: number
      readonly remainingBytes: number
    } | null
    /** The last run had to start over, and left that to a new process. The schemas hold for as long as the settings do. */
    readonly restart?: { readonly settings: JobSettings; readonly schemas: Schemas } | undefined
    /** The source paths whose files the job has deleted, so that the output is the only copy of their records. */
    readonly deletedFrom?: readonly string[] | undefined
  }

export function taskOfJob(state: JobState): TaskState {
  return { ...state, isFinished: state.phase === 'idle' && state.checkpointId > 0 }
}

/** Whether the job has left nothing that counts: it has written no record, or failed before it published any. */
export function isVoid({ counts, failure, isBounded }: JobState): boolean {
  return counts.files === 0 && (counts.records === 0 || (isBounded && failure !== null))
}
