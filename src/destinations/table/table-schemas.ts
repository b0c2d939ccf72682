// Agrees on schemas between writers and their table.
//
// A writer whose files are published as they roll changes the table at once, so the table decides between all writers.
// A bounded job may yet start over with other types. Its writers only propose a change, which its committer makes.

import { excerpt, SchemaError } from '../../base/errors.js'
import { mergeSchemas } from '../../records/merge.js'
import { toTimestamp } from '../../records/scalars.js'
import { childFields, type DataType, type Field, type Schema, sameType } from '../../records/schema.js'
import { LocalDate } from '../../records/temporal.js'
import { tableConflict } from '../../tables/errors.js'
import { type Demand, evolve, misfitOf } from '../../tables/evolve.js'
import { checkSamePartitioning, fieldNamed, type PartitionTerm } from '../../tables/partitioning.js'
import type { TableChange, TableDefinition, TableVersion } from '../../tables/table.js'
import { isTimeTransform } from '../../tables/transforms.js'
import type { SchemaRequest } from '../../writer/setup.js'
import { type FileNote, noteOf } from './table-state.js'

export interface SchemaHost {
  readonly name: string
  /** Undefined if the user has left it to the table. */
  readonly terms: readonly PartitionTerm[] | undefined
  load(): Promise<TableVersion>
  commit(
    plan: (version: TableVersion) => TableChange | undefined,
    warn: (message: string) => void,
  ): Promise<TableVersion>
}

const isBlank = ({ definition }: TableVersion): boolean => definition.schema.fields.length === 0

function timeTypeOf(sample: unknown, previous: DataType | undefined): DataType {
  if (previous !== undefined) return previous
  if (typeof sample === 'string' && LocalDate.parse(sample) !== undefined) return { kind: 'date' }
  return { kind: 'timestamp', unit: 'us', utc: toTimestamp(sample)?.utc ?? true }
}

/** JSON has its times as text, and `day(ts)` says that they are times. */
function withTimeColumns(
  { fields }: Schema,
  terms: readonly PartitionTerm[],
  { sampleOf, previous }: SchemaRequest,
): Schema {
  const retyped = (own: readonly Field[], above: readonly string[]): Field[] =>
    own.map((field) => {
      const [{ type }, path] = [field, [...above, field.name]]
      if (type.kind === 'struct') return { ...field, type: { ...type, fields: retyped(type.fields, path) } }
      const isSame = (column: string): boolean => column.toLowerCase() === path.join('.').toLowerCase()
      if (
        !['string', 'null'].includes(type.kind) ||
        !terms.some(({ column, transform }) => isTimeTransform(transform) && isSame(column))
      )
        return field
      const sample = path
        .slice(1)
        .reduce((value, name) => (value as Record<string, unknown> | null)?.[name], sampleOf(path[0]!))
      const before =
        (sample ?? null) === null
          ? noteOf(previous)?.partitioning.find((level) => isSame(level.path.join('.')))
          : undefined
      return { ...field, type: timeTypeOf(sample, before?.type) }
    })
  return { fields: retyped(fields, []) }
}

export function definitionFor({ definition, rules }: TableVersion, demand: Demand | undefined): TableDefinition {
  return demand === undefined ? definition : evolve(definition, rules, demand).definition
}

/** Gives the table what the records need, and returns a version that has it. */
export function settle(
  host: SchemaHost,
  demandOf: (version: TableVersion) => Demand,
  warn: (message: string) => void,
): Promise<TableVersion> {
  return host.commit((version) => {
    const definition = definitionFor(version, demandOf(version))
    return definition === version.definition ? undefined : { operation: 'define', definition }
  }, warn)
}

export async function resolveSchema(host: SchemaHost, found: Schema, request: SchemaRequest): Promise<Schema> {
  const { isProvisional, strained, warn } = request
  const [partitionBy, before] = [host.terms ?? [], noteOf(request.previous)]
  const demandOf = (version: TableVersion): Demand => {
    if (!isBlank(version)) checkSamePartitioning(host.name, version.definition.partitioning, host.terms)
    const typed = isBlank(version) ? withTimeColumns(found, partitionBy, request) : found
    return {
      found: typed,
      strained: [...new Set([...(before?.proposal?.strained ?? []), ...strained])],
      awaitsTypes: !isProvisional,
      partitionBy,
    }
  }
  // The files of a bounded run that a continuous one has taken over count on their ids.
  if (!isProvisional && before?.proposal) await settle(host, () => before.proposal!, warn)
  const version = await (isProvisional ? host.load() : settle(host, demandOf, warn))
  const demand = demandOf(version)
  const { definition, records, retyped } = evolve(version.definition, version.rules, demand)
  for (const message of retyped) warn(message)
  const { partitioning } = definition
  const isRetyped = partitioning.some(
    ({ transform, type }, index) =>
      transform !== 'identity' && !sameType(type, before?.partitioning[index]?.type ?? type),
  )
  const note: FileNote = {
    tableId: version.tableId,
    partitioning,
    ...(definition !== version.definition && { proposal: demand }),
    ...(isBlank(version) && (isRetyped || before?.isRetyped) && { isRetyped: true }),
  }
  return { ...records, note }
}

/** All that these files have proposed. */
export function proposalOf(schemas: readonly Schema[]): Demand | undefined {
  const [first, ...others] = schemas.flatMap((schema) => noteOf(schema)?.proposal ?? [])
  return others.reduce(
    (all, { found, strained }) => ({
      ...all!,
      found: mergeSchemas(all!.found, found, 'json'),
      strained: [...all!.strained, ...strained],
    }),
    first,
  )
}

/** Why the table would not read files of this schema as they were meant. */
export function misfitIn({ rules }: TableVersion, definition: TableDefinition, schema: Schema): string | undefined {
  const { partitioning, isRetyped } = noteOf(schema)!
  const keyOf = (levels: typeof partitioning): string =>
    JSON.stringify(levels.map(({ path, transform }) => [path.join('.').toLowerCase(), transform]))
  if (isRetyped || keyOf(partitioning) !== keyOf(definition.partitioning)) return 'it is partitioned otherwise'
  const required = definition.schema.fields.find(
    ({ name, physicalName, nullable }) =>
      !nullable &&
      !partitioning.some(({ path }) => path[0] === name) &&
      schema.fields.find((field) => field.name === (physicalName ?? name))?.nullable !== false,
  )
  return required
    ? `${JSON.stringify(required.name)} is required`
    : misfitOf(definition.schema.fields, schema.fields, rules)
}

export function changedMeanwhile(table: string, misfit: string): SchemaError {
  return new SchemaError({
    path: table,
    problem: `the table has changed since the job's unpublished files were written, and no longer takes them: ${misfit}`,
    remedy: 'Undo that change until the job has committed them',
  })
}

function replacedField(table: readonly Field[], file: readonly Field[]): Field | undefined {
  const added = table.filter(({ id }) => !file.some((field) => field.id === id))
  for (const field of file.filter(({ id }) => id !== undefined)) {
    const same = table.find(({ id }) => id === field.id)
    // Under Delta's column mapping a file's names tell nothing, so any new column may be the successor.
    const found = same
      ? replacedField(childFields(same.type), childFields(field.type))
      : (fieldNamed(added, field.name) ?? added.find(({ physicalName }) => physicalName))
    if (found) return found
  }
  return undefined
}

/** Tells of a column that files have under its old id, after another engine has dropped it and added it again. */
export function replacedColumnIn({ definition }: TableVersion, schemas: readonly Schema[]): string | undefined {
  const field = schemas.map(({ fields }) => replacedField(definition.schema.fields, fields)).find(Boolean)
  return (
    field &&
    `The column ${excerpt(field.name)} has taken the place of a dropped one. The table does not show the values that this job has written for the old one`
  )
}

/** Writers keep the ids that they were given, so they would go on writing the old column. */
export function stopAtReplacedColumn(table: string): (problem: string) => never {
  return (problem) => {
    throw tableConflict(table, problem, 'Run again to commit those files as they are, and to go on with the new column')
  }
}
