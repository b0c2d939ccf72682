import { excerpt, StateError, UsageError } from '../base/errors.js'
import type { Json } from '../base/json.js'
import { joinPath } from '../base/paths.js'
import type { FileSystem } from '../contracts/file-system.js'
import type { CommitterState } from '../destinations/folder/folder-committer.js'
import type { Schema } from '../records/schema.js'
import { fileSystemFor, normalizeLocation, schemeOf } from '../registry/locations.js'
import { describeChanges } from '../state/changes.js'
import type { LogLocation } from '../state/state-log.js'
import { WORK_FOLDER } from '../writer/setup.js'
import type { WriterState } from '../writer/writer-state.js'
import type { JobDefinition } from './options.js'

export type Counts = {
  readonly records: number
  readonly badRecords: number
  /** By the transform. */
  readonly droppedRecords?: number | undefined
  readonly files: number
  readonly bytes: number
}

export const NO_COUNTS: Counts = { records: 0, badRecords: 0, files: 0, bytes: 0 }

/** The types that the source has found, and those of the transform's output. */
export type Schemas = { readonly source?: Schema | undefined; readonly output?: Schema | undefined }

/** A point in the input, with all that is known there. */
export type Progress = { readonly source: Json; readonly schemas: Schemas; readonly counts: Counts }

export type JobSettings = {
  /** What the finished files look like. Another job's differ, and are refused. */
  readonly output: Readonly<Record<string, Json>>
  /** How values get their types. A change makes the job infer them afresh. */
  readonly typing: Json
  /** What is read. A change makes an unpublished run start over. */
  readonly input: Json
  /** Of a replayable source that has one. */
  readonly sourceIdentity?: string | undefined
}

/** One checkpoint of the embedded runtime. */
export type JobState = Progress & {
  readonly settings: JobSettings
  readonly checkpointId: number
  /** `publishing`: the input is read, and this checkpoint's files are the last. */
  readonly phase: 'idle' | 'running' | 'publishing'
  readonly isBounded: boolean
  /** Where the current run began. A bounded run goes back here to start over. Null between runs. */
  readonly runStart: Progress | null
  readonly writers: readonly WriterState[]
  /** The writers of quarantined records. */
  readonly rejects: readonly WriterState[]
  readonly committer: CommitterState | null
  readonly process: { readonly host: string; readonly pid: number }
  readonly updatedMs: number
  /** For `status`. */
  readonly input: { readonly knownFiles: number; readonly backlogFiles: number; readonly remainingBytes: number } | null
  /** Why the last run failed, if its input or options were at fault. */
  readonly failure: string | null
  /** The last run had to start over, and left that to a new process. The schemas hold for as long as the settings do. */
  readonly restart?: { readonly settings: JobSettings; readonly schemas: Schemas } | undefined
  /** The source paths whose files the job has deleted, so that the output is the only copy of their records. */
  readonly deletedFrom?: readonly string[] | undefined
}

export interface JobLocation {
  readonly destination: string
  /** Of the destination, if it is not the default for its scheme. */
  readonly fileSystem?: FileSystem | undefined
  readonly state?: JobDefinition['state']
  readonly name?: string | undefined
}

export function jobNameOf(name = 'job'): string {
  if (/^[a-z\d]\w{0,49}$/i.test(name)) return name
  throw new UsageError({ problem: `${excerpt(name)} cannot name a job`, remedy: 'Use up to 50 letters, digits and _' })
}

export async function jobLogOf({ destination, fileSystem, state, name }: JobLocation): Promise<LogLocation> {
  const given = typeof state === 'string' ? { path: state, fileSystem: undefined } : state
  const folder = given ? normalizeLocation(given.path) : joinPath(destination, WORK_FOLDER)
  const beside = schemeOf(folder) === schemeOf(destination) ? fileSystem : undefined
  return {
    fileSystem: given?.fileSystem ?? beside ?? (await fileSystemFor(folder)),
    folder: joinPath(folder, 'jobs', jobNameOf(name)),
  }
}

/** Whether the job has left nothing that counts: it has written no record, or failed before it published any. */
export function isVoid({ counts, failure, isBounded }: JobState): boolean {
  return counts.files === 0 && (counts.records === 0 || (isBounded && failure !== null))
}

/** Refuses the state of another job. */
export function checkSameJob(state: JobState, settings: JobSettings, mayReplaceData: boolean, path: string): void {
  const [was, is] = [state.settings.sourceIdentity, settings.sourceIdentity]
  const replacesData = mayReplaceData && state.phase === 'idle'
  if (was !== undefined && was !== is && state.source !== null && !replacesData) {
    throw new StateError({
      code: 'STATE_MISMATCH',
      path,
      problem: `this is the position of the source ${JSON.stringify(was)}, which says nothing about ${is === undefined ? 'one without an identity' : JSON.stringify(is)}`,
      remedy: 'Give the job for each source its own name (--job-name), or its own destination',
    })
  }
  if (isVoid(state)) return
  const compared = replacesData ? ['destination', 'buckets'] : undefined
  const changes = describeChanges(state.settings.output, settings.output, compared)
  if (changes.length === 0) return
  throw new StateError({
    code: 'STATE_MISMATCH',
    path,
    problem: `this is the state of a job with other settings (${changes.join('; ')})`,
    remedy: 'Run it with the earlier settings, or choose another destination',
  })
}
