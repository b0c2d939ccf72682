// What a table has to become to take some records, and the schema that the records then have.

import { excerpt, SchemaError } from '../base/errors.js'
import type { DataType, Field, Schema } from '../records/schema.js'
import { childFields, isNested, MAX_INFERRED_PRECISION, sameType, withChildFields } from '../records/schema.js'
import { formatType } from '../records/schema-text.js'
import { bindTerms, fieldNamed, type PartitionTerm } from './partitioning.js'
import type { TableDefinition, TableRules } from './table.js'

/** What some records ask of a table. Plain data. */
export type Demand = {
  readonly found: Schema
  /** The columns, as `a.b`, of which a value has not fitted the table's type. Only these are promoted. */
  readonly strained: readonly string[]
  /** Later records may tell the type of a column that has only nulls, so it is not added yet. */
  readonly awaitsTypes: boolean
  /** For a table that has no columns yet. */
  readonly partitionBy: readonly PartitionTerm[]
}

export interface Evolution {
  /** The very one that was given, if that is enough. */
  readonly definition: TableDefinition
  /** The table's columns and types under the records' names. `physicalName` tells what files make of them. */
  readonly records: Schema
  /** A sentence for each column whose values become text. */
  readonly retyped: readonly string[]
}

/** A field as the table has it, and as the records do. */
type Pair = { readonly table: Field; readonly record: Field }

const STRING: DataType = { kind: 'string' }

/** A list or map with one side of its children. */
function nestedOf(type: DataType, children: readonly Pair[], side: keyof Pair): DataType {
  return withChildFields(
    type,
    children.map((pair) => pair[side]),
  )
}

class Evolver {
  lastId: number
  isChanged = false
  readonly retyped: string[] = []
  readonly #rules: TableRules
  readonly #demand: Demand

  constructor(lastId: number, rules: TableRules, demand: Demand) {
    this.lastId = lastId
    this.#rules = rules
    this.#demand = demand
  }

  fields(own: readonly Field[], found: readonly Field[], above: readonly string[]): Record<keyof Pair, Field[]> {
    const matches = matchNames(own, found, above)
    const pairs = own.map((field) => this.#merge(field, matches.get(field), above))
    const matched = new Set(matches.values())
    const fresh = found.filter((field) => !matched.has(field))
    const isPartition = ({ name }: Field): boolean =>
      this.#demand.partitionBy.some(({ column }) => column.toLowerCase() === [...above, name].join('.').toLowerCase())
    const isUntyped = (field: Field): boolean => field.type.kind === 'null' && !isPartition(field)
    // Neither a file nor a struct can do without columns.
    const hasOthers = own.length > 0 || fresh.some((field) => !isUntyped(field) && !isPartition(field))
    const waiting = this.#demand.awaitsTypes && hasOthers ? fresh.filter(isUntyped) : []
    for (const field of fresh) if (!waiting.includes(field)) pairs.push(this.#add(field, [...above, field.name], true))
    const leftOut = waiting.map(({ name, type }) => ({ name, type, nullable: true, physicalName: null }))
    return { table: pairs.map(({ table }) => table), record: [...pairs.map(({ record }) => record), ...leftOut] }
  }

  #add({ name, type: found, nullable }: Field, path: readonly string[], isNamed: boolean): Pair {
    const rules = this.#rules
    this.isChanged = true
    // Column mapping gives no id to what has no name.
    const id = rules.usesIds && (isNamed || rules.physicalNameOf === undefined) ? ++this.lastId : undefined
    const field = { name, nullable: true, id, physicalName: isNamed ? rules.physicalNameOf?.(path) : undefined }
    const typed = (table: DataType, record = table): Pair => ({
      table: { ...field, type: table },
      record: { ...field, type: record, nullable },
    })
    if (found.kind === 'null') return typed(STRING)
    if (found.kind === 'struct' && found.fields.length === 0) return typed({ kind: 'json' })
    if (found.kind === 'struct') {
      const { table, record } = this.fields([], found.fields, path)
      return typed({ kind: 'struct', fields: table }, { kind: 'struct', fields: record })
    }
    if (isNested(found)) {
      const children = childFields(found).map((child) => this.#add(child, path, false))
      return typed(nestedOf(found, children, 'table'), nestedOf(found, children, 'record'))
    }
    const stored = rules.storedType(found)
    this.#noteText(path, found, stored)
    return typed(stored)
  }

  #merge(own: Field, found: Field | undefined, above: readonly string[], isNamed = true): Pair {
    if (found === undefined) return { table: own, record: own }
    const path = isNamed ? [...above, found.name] : above
    const physicalName = own.physicalName ?? (own.name === found.name ? undefined : own.name)
    const typed = (table: DataType, record = table): Pair => ({
      table: { ...own, type: table },
      record: { ...own, name: found.name, type: record, nullable: own.nullable && found.nullable, physicalName },
    })
    const [has, needs] = [own.type, found.type]
    if (has.kind === 'struct' && needs.kind === 'struct') {
      const { table, record } = this.fields(has.fields, needs.fields, path)
      return typed({ ...has, fields: table }, { ...has, fields: record })
    }
    if (has.kind === needs.kind && isNested(has)) {
      const children = childFields(has).map((child, index) =>
        this.#merge(child, childFields(needs)[index], path, false),
      )
      return typed(nestedOf(has, children, 'table'), nestedOf(has, children, 'record'))
    }
    const wider = isNested(needs) || needs.kind === 'null' ? has : widerType(has, this.#rules.storedType(needs))
    // Nearly any double would lose digits as a float, also one whose shortest spelling survives.
    const isNeeded = has.kind === 'float32' || this.#demand.strained.includes(path.join('.'))
    const isPromoted = isNeeded && !sameType(has, wider) && this.#rules.promotes(has, wider)
    this.isChanged ||= isPromoted
    this.#noteText(path, needs, has)
    return typed(isPromoted ? wider : has)
  }

  #noteText(path: readonly string[], found: DataType, stored: DataType): void {
    if (stored.kind !== 'string' || found.kind === 'string' || found.kind === 'null') return
    this.retyped.push(
      `The table holds ${excerpt(path.join('.'))} as text, so values of ${formatType(found)} become text.`,
    )
  }
}

/** A decimal can only gain digits before the point. */
function widerType(has: DataType, needs: DataType): DataType {
  if (has.kind !== 'decimal' || needs.kind !== 'decimal') return needs
  const precision = Math.min(MAX_INFERRED_PRECISION, needs.precision - needs.scale + has.scale)
  return { ...has, precision: Math.max(has.precision, precision) }
}

function matchNames(own: readonly Field[], found: readonly Field[], above: readonly string[]): Map<Field, Field> {
  const matches = new Map<Field, Field>()
  const taken = new Map<Field | string, Field>()
  const byName = new Map(own.map((field) => [field.name, field]))
  for (const field of found) {
    const match = byName.get(field.name) ?? fieldNamed(own, field.name)
    const rival = taken.get(match ?? field.name.toLowerCase())
    if (rival !== undefined) {
      throw new SchemaError({
        column: [...above, field.name].join('.'),
        problem: `a table cannot tell it from ${excerpt(rival.name)}, since engines ignore letter case`,
        remedy: 'Rename one of them, or leave it out (--columns)',
      })
    }
    taken.set(match ?? field.name.toLowerCase(), field)
    if (match !== undefined) matches.set(match, field)
  }
  return matches
}

export function evolve(current: TableDefinition, rules: TableRules, demand: Demand): Evolution {
  const evolver = new Evolver(current.lastFieldId, rules, demand)
  const { table, record } = evolver.fields(current.schema.fields, demand.found.fields, [])
  const isBlank = current.schema.fields.length === 0
  const terms = current.partitioning.map(({ path, transform }) => ({ column: path.join('.'), transform }))
  const partitioning = evolver.isChanged ? bindTerms(isBlank ? demand.partitionBy : terms, table) : current.partitioning
  if (isBlank) for (const field of partitioning) rules.checkPartitioning?.(field)
  const isInFolders = (index: number): boolean =>
    !rules.keepsPartitionColumns && partitioning.some(({ path }) => path[0] === table[index]?.name)
  return {
    definition: evolver.isChanged ? { schema: { fields: table }, partitioning, lastFieldId: evolver.lastId } : current,
    records: { fields: record.map((field, index) => (isInFolders(index) ? { ...field, physicalName: null } : field)) },
    retyped: evolver.retyped,
  }
}

/** The first column of a file that the table would not read as it was meant, with the reason. */
export function misfitOf(table: readonly Field[], file: readonly Field[], rules: TableRules): string | undefined {
  const byName = new Map(table.map((field) => [field.physicalName ?? field.name, field]))
  for (const { name, type, id } of file) {
    const own = byName.get(name)
    if (own === undefined || (id !== undefined && id !== own.id))
      return `${excerpt(name)} is not that column of the table`
    const has = own.type.kind === 'json' ? STRING : own.type
    if (has.kind === type.kind && isNested(has)) {
      const inner = misfitOf(childFields(has), childFields(type), rules)
      if (inner !== undefined) return inner
    } else if (!sameType(has, type) && !rules.promotes(type, has)) {
      return `${excerpt(name)} is ${formatType(type)}, but ${formatType(has)} in the table`
    }
  }
  return undefined
}

/** The types that both formats lack, as the narrowest that hold their values. Finer times are checked value by value. */
export function commonStoredType(type: DataType): DataType {
  switch (type.kind) {
    case 'uint8':
      return { kind: 'int16' }
    case 'uint16':
      return { kind: 'int32' }
    case 'uint32':
      return { kind: 'int64' }
    case 'uint64':
      return { kind: 'decimal', precision: 20, scale: 0 }
    case 'decimal':
      return type.precision > MAX_INFERRED_PRECISION ? STRING : type
    case 'time':
    case 'timestamp':
      return { ...type, unit: 'us' }
    default:
      return type
  }
}
