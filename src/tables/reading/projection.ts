// Makes the columns of a data file into those of the table, which may have been renamed, added or widened since.

import { SchemaError } from '../../base/errors.js'
import type { StoredField } from '../../contracts/format.js'
import { appendValue } from '../../records/append-value.js'
import { ColumnBatch } from '../../records/batch.js'
import { type Column, layoutOf } from '../../records/column.js'
import { ColumnBuilder } from '../../records/column-builder.js'
import { castColumn } from '../../records/conform.js'
import { parseJson } from '../../records/json-text.js'
import { childFields, type DataType, type Field, isNested, type Schema, withChildFields } from '../../records/schema.js'
import { formatType } from '../../records/schema-text.js'
import { damagedTable } from '../errors.js'
import { fieldNamed } from '../partitioning.js'
import { type FileRead, keyOfField, type MappedName, type ReadLayout } from '../table.js'

/** A field of the table, and where a file has it. */
interface Match {
  readonly field: Field
  readonly stored: StoredField | undefined
  readonly children: readonly Match[]
}

const hasIds = (fields: readonly StoredField[]): boolean => fields.some(({ id }) => id !== undefined)

function withMappedIds(fields: readonly StoredField[], mapping: readonly MappedName[] = []): StoredField[] {
  return fields.map(({ name, children }, index) => {
    // Files have many names for the element of a list.
    const isElement = fields.length === 1 && mapping.length === 1 && mapping[0]!.names.includes('element')
    const mapped = isElement ? mapping[index] : mapping.find(({ names }) => names.includes(name))
    return { name, id: mapped?.['field-id'], children: withMappedIds(children, mapped?.fields) }
  })
}

function matchFields(fields: readonly Field[], stored: readonly StoredField[], byId: boolean): Match[] {
  const find = ({ id, name, physicalName }: Field): StoredField | undefined =>
    byId ? stored.find((each) => each.id === id) : fieldNamed(stored, physicalName ?? name)
  return fields.map((field) => matchField(field, find(field), byId))
}

function matchField(field: Field, stored: StoredField | undefined, byId: boolean): Match {
  const { type } = field
  const below = stored?.children ?? []
  const children =
    type.kind === 'struct'
      ? matchFields(type.fields, below, byId)
      : childFields(type).map((child, index) => matchField(child, below[index], byId))
  return { field, stored, children }
}

/** The table's type under the file's names, which tells a reader what its bytes and 96-bit times are. */
function declaredFields(matches: readonly Match[]): Field[] {
  return matches.flatMap(({ field: { type }, stored, children }) => {
    if (stored === undefined) return []
    const inner = declaredFields(children)
    const isWhole = type.kind === 'struct' || inner.length === children.length
    return {
      name: stored.name,
      type: type.kind === 'json' ? { kind: 'string' } : isWhole ? withChildFields(type, inner) : type,
      nullable: true,
    }
  })
}

/** The same value in every row, except where the struct around it is null. */
function repeated({ name, type }: Field, text: string | null, length: number, valid: Uint8Array | undefined): Column {
  const choices = new ColumnBuilder(type)
  choices.appendNull()
  appendValue(choices, text !== null && isNested(type) ? parseJson(text) : text, name)
  const builder = new ColumnBuilder(type, length)
  builder.appendRows(
    choices.view(),
    valid ? Int32Array.from(valid.subarray(0, length)) : new Int32Array(length).fill(1),
  )
  return builder.view()
}

function asScalar(column: Column, type: DataType, name: string): Column {
  const from = column.type
  // The table says whether a time is an instant, and what bytes are. Files of older writers often do not.
  if (from.kind === 'timestamp' && type.kind === 'timestamp')
    return castColumn({ ...column, type: { ...from, utc: type.utc } }, type, name)
  const areBytes = [from, type].every((each) => layoutOf(each) === 'bytes' && each.kind !== 'decimal')
  if (areBytes && !(type.kind === 'uuid' && from.kind === 'string')) return { ...column, type }
  return castColumn(from.kind === 'int64' && 'unit' in type ? { ...column, type } : column, type, name)
}

export class Projection {
  /** The file's columns to read, and their types. */
  readonly request: { readonly columns: readonly string[]; readonly declared: Schema }
  readonly #path: string
  readonly #layout: ReadLayout
  readonly #constants: FileRead['constants']
  readonly #schema: Schema
  readonly #matches: readonly Match[]

  constructor(
    file: { path: string; stored: readonly StoredField[]; constants: FileRead['constants'] },
    layout: ReadLayout,
    schema: Schema,
  ) {
    const { path, stored, constants } = file
    const byId = layout.matchBy === 'id'
    if (byId && !hasIds(stored) && layout.nameMapping === undefined)
      throw damagedTable(
        path,
        'the file has no field ids, and its table no name mapping, so its columns cannot be told',
      )
    this.#path = path
    this.#layout = layout
    this.#constants = constants
    this.#schema = schema
    const matches = matchFields(
      schema.fields,
      byId && !hasIds(stored) ? withMappedIds(stored, layout.nameMapping) : stored,
      byId,
    )
    // The log's partition value counts, whatever a file holds under that name.
    this.#matches = matches.map((match) =>
      Object.hasOwn(constants, keyOfField(match.field)) ? { ...match, stored: undefined } : match,
    )
    const fields = declaredFields(this.#matches)
    // Without any column, a reader would not count the rows.
    this.request = {
      columns: (fields.length > 0 ? fields : stored.slice(0, 1)).map(({ name }) => name),
      declared: { fields },
    }
  }

  /** The file's name for a top-level column. */
  storedName(column: string): string | undefined {
    return this.#matches.find(({ field }) => field.name === column)?.stored?.name
  }

  apply(batch: ColumnBatch): ColumnBatch {
    try {
      const columns = this.#matches.map((match) =>
        this.#column(match, match.stored && batch.column(match.stored.name), batch),
      )
      return new ColumnBatch(this.#schema, columns, batch.length)
    } catch (error) {
      if (!(error instanceof SchemaError)) throw error
      throw new SchemaError({
        ...error,
        path: this.#path,
        problem: error.problem,
        remedy: 'Repair the table with the engine that wrote it',
      })
    }
  }

  #column(
    { field, stored, children }: Match,
    column: Column | undefined,
    parent: Pick<Column, 'length'> & Partial<Column>,
  ): Column {
    const { type, name } = field
    if (column === undefined || column.type.kind === 'null') {
      const key = keyOfField(field)
      const given = Object.hasOwn(this.#constants, key) && (field.id !== undefined || parent instanceof ColumnBatch)
      const text = column ? null : given ? this.#constants[key]! : (this.#layout.defaults?.[key] ?? null)
      return repeated(field, text, parent.length, parent.valid)
    }
    if (!isNested(type) && !isNested(column.type)) return asScalar(column, type, name)
    if (type.kind !== column.type.kind)
      throw new SchemaError({
        column: name,
        problem: `it is ${formatType(column.type)} here, but ${formatType(type)} in the table`,
        remedy: '',
      })
    const childOf = (match: Match): Column | undefined => column.children[stored!.children.indexOf(match.stored!)]
    const around = (match: Match): Column => (type.kind === 'struct' ? column : childOf(match)!)
    return { ...column, type, children: children.map((match) => this.#column(match, childOf(match), around(match))) }
  }
}
