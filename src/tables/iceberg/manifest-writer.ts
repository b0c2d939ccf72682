import { joinPath } from '../../base/paths.js'
import { randomUuid } from '../../base/random.js'
import { decimalWidthBytes, putResized } from '../../records/decimal.js'
import { stringifyJson } from '../../records/json-text.js'
import { storeScalar } from '../../records/scalars.js'
import type { DataType, Row } from '../../records/schema.js'
import { createOwn } from '../../state/state-file.js'
import { tableConflict } from '../errors.js'
import { encodeAvroFile } from './avro-files.js'
import { compareEncoded, encodeValue } from './bounds.js'
import { avroName, dataFileFields, manifestListSchema, manifestSchema } from './manifest-schemas.js'
import { countsOf, type Entry, type Manifest, type PartitionSummary, Status, type TableFiles } from './manifests.js'
import { currentSchemaOf, type Snapshot, type TableMetadata } from './metadata.js'
import { type Level, levelsOf } from './specs.js'

/** A manifest without what the snapshot that lists it first decides. */
export type UnlistedManifest = Omit<Manifest, 'sequence_number' | 'min_sequence_number' | 'added_snapshot_id'> & {
  readonly min_sequence_number: number | undefined
}

function storedPartitionValue(type: DataType, value: unknown): unknown {
  if (value === null || type.kind === 'boolean') return value
  const stored = storeScalar(type, value)
  if (type.kind !== 'decimal') return stored
  const [shortest, fixed] = [stored as Uint8Array, new Uint8Array(decimalWidthBytes(type.precision))]
  putResized(shortest, 0, shortest.length, fixed, 0, fixed.length)
  return fixed
}

function summarize({ resultType: type }: Level, values: readonly unknown[]): PartitionSummary {
  const ordered = values
    .filter((value) => value !== null && !Number.isNaN(value))
    .map((value) => encodeValue(type, value))
    .sort((a, b) => compareEncoded(type, a, b))
  return {
    contains_null: values.includes(null),
    contains_nan: values.includes(Number.NaN),
    lower_bound: ordered[0] ?? null,
    upper_bound: ordered.at(-1) ?? null,
  }
}

/** Writes the manifests and the manifest list of one snapshot. */
export class ManifestWriter {
  readonly #table: TableFiles
  readonly #metadata: TableMetadata
  readonly #folder: string
  readonly #uuid: string
  #count = 0

  constructor(table: TableFiles, metadata: TableMetadata, folder: string, random: (() => number) | undefined) {
    this.#table = table
    this.#metadata = metadata
    this.#folder = folder
    this.#uuid = randomUuid(random)
  }

  async manifest(specId: number, content: number, entries: readonly Entry[]): Promise<UnlistedManifest> {
    const metadata = this.#metadata
    const formatVersion = metadata['format-version']
    const levels = levelsOf(this.#table.name, metadata, specId)
    const names = dataFileFields(formatVersion, null).map(({ name }) => name)
    const rows = entries.map(({ status, snapshotId, sequence, fileSequence, partition, file }) => {
      const values = levels.map(({ name, resultType }, index) => [
        avroName(name),
        storedPartitionValue(resultType, partition[index]),
      ])
      const whole: Row = { ...file, partition: Object.fromEntries(values) }
      const data_file = Object.fromEntries(names.map((name) => [name, whole[name] ?? null]))
      return {
        status,
        snapshot_id: snapshotId,
        sequence_number: sequence,
        file_sequence_number: fileSequence,
        data_file,
      }
    })
    const header = {
      schema: stringifyJson(currentSchemaOf(metadata), -Infinity),
      'schema-id': String(metadata['current-schema-id']),
      'partition-spec': stringifyJson(metadata['partition-specs'].find((spec) => spec['spec-id'] === specId)!.fields),
      'partition-spec-id': String(specId),
      content: content === 0 ? 'data' : 'deletes',
    }
    const file = await this.#write(
      `${this.#uuid}-m${this.#count++}.avro`,
      manifestSchema(formatVersion, levels),
      header,
      rows,
    )
    const sequences = entries.flatMap(({ status, sequence }) => (status === Status.deleted ? [] : (sequence ?? [])))
    // Engines disagree on the order of UUIDs, and take a summary without bounds for one of nulls.
    const isOrdered = levels.every(({ resultType }) => resultType.kind !== 'uuid')
    return {
      manifest_path: file.path,
      manifest_length: file.sizeBytes,
      partition_spec_id: specId,
      content,
      min_sequence_number: sequences.length === 0 ? undefined : sequences.reduce((a, b) => Math.min(a, b)),
      ...countsOf(entries),
      partitions: isOrdered
        ? levels.map((level, index) =>
            summarize(
              level,
              entries.map(({ partition }) => partition[index]),
            ),
          )
        : null,
    }
  }

  /** Returns its path as the table records it. */
  async list(snapshot: Omit<Snapshot, 'timestamp-ms'>, manifests: readonly Manifest[]): Promise<string> {
    const header = {
      'snapshot-id': String(snapshot['snapshot-id']),
      'parent-snapshot-id': String(snapshot['parent-snapshot-id'] ?? null),
      'sequence-number': String(snapshot['sequence-number']),
      ...(snapshot['first-row-id'] !== undefined && { 'first-row-id': String(snapshot['first-row-id']) }),
    }
    const name = `snap-${snapshot['snapshot-id']}-1-${this.#uuid}.avro`
    return (await this.#write(name, manifestListSchema(this.#metadata['format-version']), header, manifests)).path
  }

  async #write(
    name: string,
    schema: unknown,
    header: Readonly<Record<string, string>>,
    rows: readonly object[],
  ): Promise<{ readonly path: string; readonly sizeBytes: number }> {
    const { paths, fileSystemOf } = this.#table
    const path = joinPath(this.#folder, name)
    const bytes = await encodeAvroFile(
      path,
      schema,
      { ...header, 'format-version': String(this.#metadata['format-version']) },
      rows,
    )
    if (await createOwn(await fileSystemOf(path), path, bytes))
      return { path: paths.recorded(path), sizeBytes: bytes.length }
    throw tableConflict(path, 'another file has this random name', 'Run again')
  }
}
