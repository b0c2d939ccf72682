import { SchemaError } from '../../base/errors.js'
import { parentOf } from '../../base/paths.js'
import type { ReadRequest } from '../../contracts/format.js'
import { ColumnBatch } from '../../records/batch.js'
import { conformBatch, constantColumn } from '../../records/conform.js'
import { widenType } from '../../records/infer.js'
import { isRow } from '../../records/json-text.js'
import { applyDeclared, mergeSchemas, mergeTypes } from '../../records/merge.js'
import { type Field, findField, type Schema } from '../../records/schema.js'
import type { Chunk } from '../../stages/chunk.js'
import { mayBe } from '../../stages/condition/evaluate.js'
import { conformChunk, namedColumns } from '../../stages/selection.js'
import { metadataOf, partitionsOf, typedPartitionValue } from './path-columns.js'
import type { SourceSetup } from './setup.js'
import type { FileSplit } from './split.js'

/** Gives the batches of all files one schema: adds columns from the path, and merges the files' columns by name. */
export class BatchShaper<T> {
  /** Of everything read so far, before projection. It only ever widens. */
  schema: Schema | undefined
  /** The columns that some file really had. */
  readonly seenColumns = new Set<string>()
  readonly #setup: SourceSetup<T>
  /** The columns to read, if not all. */
  readonly #wanted: readonly string[] | undefined
  readonly #prefersText: ReadRequest['prefersText']

  constructor(setup: SourceSetup<T>, schema: Schema | undefined, textColumns: readonly string[] = []) {
    this.schema = schema
    this.#setup = setup
    this.#wanted = setup.selection.columns && namedColumns(setup.selection)
    // What a filter or a validator sees must not depend on the destination.
    const examined = namedColumns({ ...setup.selection, columns: [] })
    const texts = new Set(setup.selection.validate ? [] : textColumns.map((name) => name.toLowerCase()))
    this.#prefersText = (name) => texts.has(name.toLowerCase()) && !examined.includes(name)
  }

  /** Takes in what another reader has learned. */
  widen(other: Schema | undefined): void {
    if (other !== undefined) this.schema = this.schema ? mergeSchemas(this.schema, other, 'string') : other
  }

  hints(split: FileSplit): Pick<ReadRequest, 'declared' | 'inferred' | 'prefersText' | 'columns' | 'mayMatch'> {
    const { where, declared } = this.#setup
    const fromPath = this.#pathValues(split)
    // Statistics are of the file's own types, which may be ordered otherwise than a declared one.
    const isUsable = (column: string): boolean => findField(declared, column) === undefined && !fromPath.has(column)
    return {
      // A text reader would miss a required column that only the folder's name holds.
      declared: declared && {
        ...declared,
        fields: declared.fields.map((field) => (fromPath.has(field.name) ? { ...field, nullable: true } : field)),
      },
      inferred: this.schema,
      prefersText: this.#prefersText,
      columns: this.#wanted,
      mayMatch:
        where && ((rangeOf) => mayBe(true, where, (column) => (isUsable(column) ? rangeOf(column) : undefined))),
    }
  }

  /** The columns whose type in `found` does not go with what was read before. */
  conflictsWith(found: Schema): Field[] {
    return found.fields.flatMap(({ name, type }) => {
      const known = findField(this.schema, name)
      if (known === undefined) return []
      try {
        return mergeTypes(known.type, type, 'error', name).kind === 'json' &&
          known.type.kind !== 'json' &&
          known.type.kind !== 'null'
          ? [known]
          : []
      } catch {
        return [known]
      }
    })
  }

  /** `isInferred`: the format guessed the batch's types. */
  shape(chunk: Chunk, split: FileSplit, isInferred: boolean): Chunk {
    const read = chunk.batch
    if (!(read instanceof ColumnBatch)) return { ...chunk, batch: this.#addPathValues(read, split) }
    const { declared } = this.#setup
    const batch = this.#addPathColumns(this.#wanted ? read.select(this.#wanted) : read, split)
    for (const { name } of [...read.schema.fields, ...batch.schema.fields]) this.seenColumns.add(name)
    try {
      const found = applyDeclared(batch.schema, declared)
      const own = { fields: found.fields.filter(({ name }) => read.column(name) !== undefined) }
      // Where files state their types, a conflict is an error. Turning one into text would hide it.
      if (!isInferred && this.schema !== undefined) mergeSchemas(this.schema, own, 'error')
      this.widen(found)
      if (declared === undefined) return { ...chunk, batch: conformBatch(batch, this.schema!) }
    } catch (error) {
      throw error instanceof SchemaError
        ? new SchemaError({ ...error, path: split.file.path, problem: error.problem })
        : error
    }
    return conformChunk({ ...chunk, batch }, this.schema!)
  }

  #pathValues(split: FileSplit): Map<string, { readonly value: unknown; readonly text?: string | null }> {
    // A table's folders may be named anyhow.
    const partitions = split.table ? [] : partitionsOf(this.#setup, parentOf(split.file.path), split.root)
    const all = [
      ...Array.from(partitions, ([name, text]) => [name, { value: typedPartitionValue(text), text }] as const),
      ...Object.entries(metadataOf(this.#setup, split)).map(([name, value]) => [name, { value }] as const),
    ]
    return new Map<string, { value: unknown }>(all.filter(([name]) => this.#wanted?.includes(name) ?? true))
  }

  /** A column that the file has itself wins over a folder of that name. */
  #addPathColumns(batch: ColumnBatch, split: FileSplit): ColumnBatch {
    const [fields, columns] = [[...batch.schema.fields], [...batch.columns]]
    for (const [name, { value, text }] of this.#pathValues(split)) {
      if (batch.column(name) !== undefined && text !== undefined) continue
      if (batch.column(name) !== undefined) {
        throw new SchemaError({
          path: split.file.path,
          column: name,
          problem: 'the file has a column of this name already',
          remedy: 'Leave out this metadata column',
        })
      }
      const known = findField(this.schema, name)?.type ?? { kind: 'null' }
      const type = findField(this.#setup.declared, name)?.type ?? widenType(known, value, 'string', name)
      fields.push({ name, type, nullable: true })
      columns.push(constantColumn(fields.at(-1)!, type.kind === 'json' ? value : (text ?? value), batch.length))
    }
    return fields.length === batch.columns.length ? batch : new ColumnBatch({ fields }, columns, batch.length)
  }

  #addPathValues(records: readonly unknown[], split: FileSplit): readonly unknown[] {
    const added = Object.fromEntries(Array.from(this.#pathValues(split), ([name, { value }]) => [name, value]))
    if (this.#wanted ?? this.#setup.where)
      for (const record of records)
        if (isRow(record)) for (const name of Object.keys({ ...added, ...record })) this.seenColumns.add(name)
    return Object.keys(added).length === 0
      ? records
      : records.map((record) => (isRow(record) ? { ...record, ...added, ...record } : record))
  }
}
