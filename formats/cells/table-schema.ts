import type { ReadRequest } from '../../src/contracts/format.js'
import { ColumnBatch } from '../../src/records/batch.js'
import type { Column } from '../../src/records/column.js'
import { type DataType, EMPTY_SCHEMA, type Field, findField, type Schema } from '../../src/records/schema.js'
import { NULL_TYPE, type Target } from './build-column.js'

const TEXT_TYPE: DataType = { kind: 'string' }

/** The types of one file's columns, which start from those of the request and only ever widen. */
export class TableSchema {
  readonly declared: Schema | undefined
  readonly #inferred: Schema | undefined
  readonly #prefersText: ReadRequest['prefersText']
  readonly #wanted: ReadonlySet<string> | undefined
  readonly #canInfer: (type: DataType) => boolean
  #schema: Schema = EMPTY_SCHEMA

  /** `canInfer` tells which types from other files are a start for this one. The source merges the rest. */
  constructor(request: ReadRequest, canInfer: (type: DataType) => boolean) {
    this.declared = request.declared
    this.#inferred = request.inferred
    this.#prefersText = request.prefersText
    this.#wanted = request.columns && new Set(request.columns)
    this.#canInfer = canInfer
  }

  isWanted(name: string): boolean {
    return this.#wanted?.has(name) ?? true
  }

  isUnlisted(name: string): boolean {
    return this.declared?.strict === true && findField(this.declared, name) === undefined
  }

  isRequired(name: string): boolean {
    return findField(this.declared, name)?.nullable === false
  }

  /** Whether an earlier batch had the column. */
  has(name: string): boolean {
    return findField(this.#schema, name) !== undefined
  }

  target(name: string): Target {
    const declared = findField(this.declared, name)
    const known = declared ?? findField(this.#schema, name)
    const inferred = this.#prefersText?.(name) ? TEXT_TYPE : findField(this.#inferred, name)?.type
    const type = known?.type ?? (inferred !== undefined && this.#canInfer(inferred) ? inferred : NULL_TYPE)
    return { path: name, type, isDeclared: declared !== undefined }
  }

  /** Takes the columns' types for those of the file. The schema stays the same object while they do not change. */
  commit(columns: ReadonlyMap<string, Column>, length: number): ColumnBatch {
    const fields = Array.from(
      columns,
      ([name, { type }]): Field => findField(this.declared, name) ?? { name, type, nullable: true },
    )
    const matches = (schema: Schema | undefined): boolean =>
      schema?.fields.length === fields.length &&
      schema.fields.every(({ name, type, nullable }, index) => {
        const field = fields[index]!
        return field.name === name && field.type === type && field.nullable === nullable
      })
    this.#schema = [this.#schema, this.#inferred].find(matches) ?? { fields }
    return new ColumnBatch(this.#schema, [...columns.values()], length)
  }
}
