// Data files, between the log's actions and the terms that both formats share.

import { SchemaError } from '../../base/errors.js'
import { joinPath, relativeTo } from '../../base/paths.js'
import type { ColumnRange } from '../../contracts/format.js'
import { toTimestamp } from '../../records/scalars.js'
import { type DataType, type Field, findField, getField, type Row, type Schema } from '../../records/schema.js'
import { Timestamp } from '../../records/temporal.js'
import { damagedTable } from '../errors.js'
import type { AddedFile, Deletes, FileRead, PartitionValues, TableFile } from '../table.js'
import { keyOfField } from '../table.js'
import { rangeOfConstant, textOf, typedValue } from '../values.js'
import { encodePath, type FileAction, type VectorDescriptor } from './actions.js'
import { resolvePath } from './log-state.js'
import { encodeStatistics, parseStatistics, rangeOfStatistics } from './statistics.js'

const Z85 = '0123456789abcdefghijklmnopqrstuvwxyzABCDEFGHIJKLMNOPQRSTUVWXYZ.-:+=^!/*?&<>()[]{}@%$#'
const UUID_LENGTH = 20

export interface FileContext {
  readonly root: string
  readonly schema: Schema
  readonly partitionFields: readonly Field[]
  /** The table is no longer partitioned by these. */
  readonly isEarlier?: boolean | undefined
}

/** For a file of an earlier commit, after which the table may have been partitioned anew. */
export function asItWasFor({ partitionValues }: FileAction, context: FileContext): FileContext {
  const own = context.schema.fields.filter(({ name, physicalName }) =>
    Object.hasOwn(partitionValues ?? {}, physicalName ?? name),
  )
  const isSame =
    own.length === context.partitionFields.length && own.every((field) => context.partitionFields.includes(field))
  return isSame ? context : { ...context, partitionFields: own, isEarlier: true }
}

function decodeZ85(text: string): Buffer {
  const bytes = Buffer.alloc(Math.floor(text.length / 5) * 4)
  for (let at = 0; at < bytes.length; at += 4) {
    const digits = [...text.slice(at * 1.25, at * 1.25 + 5)]
    bytes.writeUInt32BE(digits.reduce((word, digit) => word * 85 + Z85.indexOf(digit), 0) >>> 0, at)
  }
  return bytes
}

export function deletesOf(
  root: string,
  { storageType, pathOrInlineDv: text, offset, sizeInBytes }: VectorDescriptor,
): Deletes {
  if (storageType === 'i') return { kind: 'inline', bytes: decodeZ85(text).subarray(0, sizeInBytes).toString('base64') }
  if (storageType === 'p') return { kind: 'vector', path: resolvePath(root, text), offset: offset ?? 1 }
  if (storageType !== 'u')
    throw damagedTable(root, `a deletion vector is stored in the unknown way ${JSON.stringify(storageType)}`)
  const uuid = typedValue({ kind: 'uuid' }, decodeZ85(text.slice(-UUID_LENGTH)))
  const path = joinPath(root, text.slice(0, -UUID_LENGTH), `deletion_vector_${uuid}.bin`)
  return { kind: 'vector', path, offset: offset ?? 1 }
}

function readPartitionValue({ name, type }: Field, text: string | null | undefined, path: string): unknown {
  if (!text) return null
  if (type.kind === 'binary') return Buffer.from(text)
  // A time without a zone is in that of its writer, which nobody has noted. Most engines take UTC.
  const nanos = type.kind === 'timestamp' ? toTimestamp(text)?.epochNanos : undefined
  try {
    if (type.kind.startsWith('float') && !Number.isNaN(Number(text)))
      return typedValue(type, type.kind === 'float32' ? Math.fround(Number(text)) : Number(text))
    return typedValue(
      type,
      type.kind === 'timestamp' && nanos !== undefined ? new Timestamp(nanos, type.utc) : text,
      name,
    )
  } catch (error) {
    if (!(error instanceof SchemaError)) throw error
    throw damagedTable(path, `its partition value for ${JSON.stringify(name)} is wrong: ${error.problem}`)
  }
}

function spellPartitionValue(type: DataType, text: string | null): string | null {
  if (text === null || type.kind !== 'timestamp') return text
  const [, time, fraction = '', zone] = /^(.*:\d\d)(?:\.(\d+))?(Z?)$/.exec(String(toTimestamp(text)))!
  return `${zone ? time : time!.replace('T', ' ')}.${fraction.padEnd(6, '0')}${zone}`
}

export class DeltaFile implements TableFile {
  readonly action: FileAction
  readonly path: string
  readonly sizeBytes: number
  readonly #context: FileContext

  constructor(context: FileContext, action: FileAction) {
    this.action = action
    this.path = resolvePath(context.root, action.path)
    this.sizeBytes = action.size ?? 0
    this.#context = context
  }

  get partition(): PartitionValues | undefined {
    return this.#context.isEarlier ? undefined : this.#values
  }

  get hasLocalTimes(): boolean {
    return this.#context.partitionFields.some(
      (field) =>
        field.type.kind === 'timestamp' && field.type.utc && toTimestamp(this.#partitionText(field))?.utc === false,
    )
  }

  get read(): FileRead {
    const [{ root, partitionFields }, { deletionVector }, values] = [this.#context, this.action, this.#values]
    return {
      format: 'parquet',
      constants: Object.fromEntries(partitionFields.map((field, index) => [keyOfField(field), values[index]!])),
      deletes: deletionVector ? [deletesOf(root, deletionVector)] : [],
    }
  }

  rangeOf(column: string): ColumnRange | undefined {
    const { schema, partitionFields } = this.#context
    const field = findField(schema, column)
    if (field === undefined) return undefined
    if (partitionFields.includes(field)) return rangeOfConstant(this.#partitionValue(field))
    return rangeOfStatistics(parseStatistics(this.action.stats), field)
  }

  get #values(): PartitionValues {
    return this.#context.partitionFields.map((field) => textOf(this.#partitionValue(field)))
  }

  #partitionText({ physicalName, name }: Field): string | null | undefined {
    return getField((this.action.partitionValues ?? {}) as Row, physicalName ?? name) as string | null | undefined
  }

  #partitionValue(field: Field): unknown {
    return readPartitionValue(field, this.#partitionText(field), this.path)
  }
}

export function addActionOf(
  { root, partitionFields }: FileContext,
  file: AddedFile,
  details: { readonly dataChange: boolean; readonly nowMs: number; readonly columnLimit: number },
): FileAction {
  const values = partitionFields.map(({ name, physicalName, type }, index) => [
    physicalName ?? name,
    spellPartitionValue(type, file.partition[index]!),
  ])
  return {
    path: encodePath(relativeTo(root, file.path)!),
    partitionValues: Object.fromEntries(values),
    size: file.sizeBytes,
    modificationTime: details.nowMs,
    dataChange: details.dataChange,
    stats: encodeStatistics(file, details.columnLimit),
  }
}

/** It repeats the path as it was added, since engines compare the text. */
export function removeActionOf({ action }: DeltaFile, dataChange: boolean, nowMs: number): FileAction {
  const { path, partitionValues, size, deletionVector } = action
  const details = { partitionValues: partitionValues ?? {}, size, deletionVector: deletionVector ?? undefined }
  return { path, deletionTimestamp: nowMs, dataChange, extendedFileMetadata: true, ...details }
}
