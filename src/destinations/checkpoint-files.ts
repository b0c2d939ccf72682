import { SchemaError } from '../base/errors.js'
import type { ColumnStatistics } from '../contracts/format.js'
import { constantColumn } from '../records/conform.js'
import { parsePartitions } from '../records/hive-path.js'
import { readValue } from '../records/read-value.js'
import type { Field, Schema } from '../records/schema.js'
import { findField } from '../records/schema.js'
import type { LiveSmallFile } from '../writer/file-ledger.js'
import type { WriterState } from '../writer/writer-state.js'

/** A file's bucket, and when the file was begun. */
export type DatedFile = { readonly bucket: string; readonly createdMs: number }

/** A complete file that a checkpoint publishes. */
export interface DataFile extends DatedFile {
  readonly path: string
  readonly rows: number
  readonly sizeBytes: number
  /** The first checkpoint that listed it. */
  readonly since: number
  /** The values of its `key=value` folders, in the types of their columns. */
  readonly partition: ReadonlyMap<string, unknown>
  /** Undefined unless the destination collects statistics and the format has them. */
  readonly columns: readonly ColumnStatistics[] | undefined
  /** As the file has it. Undefined unless the destination collects statistics. */
  readonly schema: Schema | undefined
}

/** What all writers have at one checkpoint, as a committer sees it. */
export interface CheckpointFiles {
  /** All that this checkpoint's commit publishes, including what an earlier one that was not committed had listed. */
  readonly pending: readonly DataFile[]
  /** Those that no earlier checkpoint listed as pending. */
  readonly added: readonly DatedFile[]
  /** In progress, or held back until a bounded job ends. */
  readonly unpublished: readonly DatedFile[]
  /** Complete files under hidden names, which wait to be merged. */
  readonly small: readonly LiveSmallFile[]
  readonly writers: readonly Pick<WriterState, 'writerId' | 'uid' | 'isFinished' | 'absorbed'>[]
  /** Of whole records. Null before the first, and for a format that needs none. */
  readonly schema: Schema | null
  /** The writers have converted their files to `schema`, which the small files are to get too. */
  readonly isConverted?: boolean | undefined
  readonly watermark: number
  /** `paused`: the writers have closed their files, but a later run may add to any partition. */
  readonly input: 'flowing' | 'paused' | 'ended'
}

/** A value that its column cannot hold, as a bucket function may write one, stays text. */
function partitionValue(field: Field | undefined, text: string | null): unknown {
  try {
    return field === undefined ? text : readValue(constantColumn(field, text, 1), 0)
  } catch (error) {
    if (error instanceof SchemaError) return text
    throw error
  }
}

export function dataFilesOf({
  pending,
  schema,
  schemas,
}: Pick<WriterState, 'pending' | 'schema' | 'schemas'>): DataFile[] {
  return pending.map(({ bucket, createdMs, rows, handle, statistics, since, schema: index }) => ({
    since,
    schema: schemas[index ?? -1],
    bucket,
    createdMs,
    rows,
    path: handle.target,
    sizeBytes: handle.sizeBytes,
    columns: statistics,
    get partition() {
      const texts = [...parsePartitions(bucket)]
      return new Map(texts.map(([name, text]) => [name, partitionValue(findField(schema ?? undefined, name), text)]))
    },
  }))
}

/** `endOfInput`: if all writers have finished, they have done so for good. */
export function checkpointFilesOf(
  checkpointId: number,
  writers: readonly WriterState[],
  endOfInput = true,
): CheckpointFiles {
  return {
    pending: writers.flatMap(dataFilesOf),
    added: writers.flatMap(({ pending }) => pending.filter((file) => file.since === checkpointId)),
    unpublished: writers.flatMap(({ inProgress, held }) => [...inProgress, ...held]),
    small: writers.flatMap(({ toCompact, schemas }) =>
      toCompact.map((file) => ({ ...file, schema: schemas[file.schema ?? -1] })),
    ),
    writers,
    schema: writers.find((state) => state.schema !== null)?.schema ?? null,
    watermark: Math.min(...writers.map((state) => state.watermark ?? -Infinity)),
    input: writers.some((state) => !state.isFinished) ? 'flowing' : endOfInput ? 'ended' : 'paused',
  }
}
