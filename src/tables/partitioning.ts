import { excerpt, UsageError } from '../base/errors.js'
import { suggest } from '../base/usage.js'
import type { DataType, Field } from '../records/schema.js'
import { formatType } from '../records/schema-text.js'
import type { PartitionField } from './table.js'
import { canTransform, splitTransform } from './transforms.js'

/** One level of partitioning as a user asks for it. */
export type PartitionTerm = { readonly column: string; readonly transform: string }

const TRANSFORMS = 'Use year(c), month(c), day(c), hour(c), bucket(16, c) or truncate(4, c)'

/** Reads `country`, `day(ts)` or `bucket(16, id)`. Spark's plurals, and the width in the second place, count too. */
export function parseTerm(text: string): PartitionTerm {
  const [, name, list] = /^(year|month|day|hour|bucket|truncate)s?\s*\((.*)\)$/is.exec(text.trim()) ?? []
  if (name === undefined) return { column: text, transform: 'identity' }
  const transform = name.toLowerCase()
  const unquoted = (column: string): string => column.trim().replace(/^(["`])(.*)\1$/s, '$2')
  if (transform !== 'bucket' && transform !== 'truncate') return { column: unquoted(list!), transform }
  const [, width, column] = /^\s*(\d+)\s*,(.+)$/s.exec(list!) ?? /^(?=.+,\s*(\d+)\s*$)(.+),[^,]*$/s.exec(list!) ?? []
  if (column !== undefined && Number(width) >= 1 && Number(width) < 2 ** 31)
    return { column: unquoted(column), transform: `${transform}[${Number(width)}]` }
  throw new UsageError({ problem: `${excerpt(text)} needs a column and a number above 0`, remedy: TRANSFORMS })
}

function describeTerm({ column, transform }: PartitionTerm): string {
  const [name, width] = splitTransform(transform)
  return transform === 'identity' ? column : `${name}(${Number.isNaN(width) ? '' : `${width}, `}${column})`
}

export function termsOf(partitioning: readonly PartitionField[]): PartitionTerm[] {
  // A level that was dropped from an old table stays in it as `void`.
  return partitioning.flatMap(({ path, transform }) =>
    transform === 'void' ? [] : { column: path.join('.'), transform },
  )
}

export function describeTerms(terms: readonly PartitionTerm[]): string {
  return terms.map(describeTerm).join(',')
}

/** Spark and Delta Lake tell no letter case apart, so a table must not either. An exact match comes first. */
export function fieldNamed<Named extends Pick<Field, 'name'>>(
  fields: readonly Named[],
  name: string,
): Named | undefined {
  const lower = name.toLowerCase()
  return fields.find((field) => field.name === name) ?? fields.find((field) => field.name.toLowerCase() === lower)
}

/** The fields from the top-level column down to the one that `a` or `a.b` names. */
function fieldsTo(fields: readonly Field[], column: string): Field[] | undefined {
  const whole = fieldNamed(fields, column)
  if (whole !== undefined) return [whole]
  const [first, rest] = column.split(/\.(.*)/s)
  const parent = rest === undefined ? undefined : fieldNamed(fields, first!)
  const below = parent?.type.kind === 'struct' ? fieldsTo(parent.type.fields, rest!) : undefined
  return below && [parent!, ...below]
}

function cannotPartition(term: PartitionTerm, type: DataType): UsageError {
  return new UsageError({
    problem: `a table cannot be partitioned by ${describeTerm(term)}, since the column is ${formatType(type)}`,
    remedy: 'Declare a type that suits it in the schema (--schema), or choose another column',
  })
}

export function bindTerms(terms: readonly PartitionTerm[], fields: readonly Field[]): PartitionField[] {
  return terms.map((term) => {
    const trail = fieldsTo(fields, term.column)
    if (trail === undefined) {
      const names = fields.map(({ name }) => name)
      throw new UsageError({
        problem: `the records have no column ${excerpt(term.column)} to partition by`,
        remedy: term.column.endsWith(')') ? TRANSFORMS : suggest(term.column, names),
      })
    }
    const { type, id } = trail.at(-1)!
    if (!canTransform(term.transform, type)) throw cannotPartition(term, type)
    return { path: trail.map(({ name }) => name), transform: term.transform, type, id }
  })
}

/** Refuses to write to a table that is partitioned otherwise than the user has asked for. */
export function checkSamePartitioning(
  table: string,
  partitioning: readonly PartitionField[],
  terms: readonly PartitionTerm[] | undefined,
): void {
  const [has, wanted] = [termsOf(partitioning), terms ?? []].map(describeTerms) as [string, string]
  if (terms === undefined || has.toLowerCase() === wanted.toLowerCase()) return
  throw new UsageError({
    problem: `${table} is ${has === '' ? 'not partitioned' : `partitioned by ${has}`}, but the job asks for ${wanted}`,
    remedy: "Leave out --partition-by (buckets), and the table's own partitioning is used",
  })
}

/** Names a level in folders and in a new table, as Spark does. */
export function levelName({ path, transform }: Pick<PartitionField, 'path' | 'transform'>): string {
  const [name, width] = splitTransform(transform)
  const suffix = transform === 'identity' ? [] : [name === 'truncate' ? 'trunc' : name]
  return [path.join('.'), ...suffix, ...(Number.isNaN(width) ? [] : [width])].join('_')
}
