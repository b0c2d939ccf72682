import { excerpt, SchemaError, UsageError } from '../../base/errors.js'
import { isHiddenName } from '../../base/paths.js'
import { checkRow } from '../../records/batch.js'
import { escapeHive, HIVE_DEFAULT_PARTITION, percentEncode } from '../../records/hive-path.js'
import { valueToText } from '../../records/scalars.js'
import { getField, isNested, type Row } from '../../records/schema.js'
import { type BucketAssigner, type BucketContext, requireColumn } from './assigner.js'

export interface FieldBucketOptions {
  /** The folder value for null. Default: `__HIVE_DEFAULT_PARTITION__`. */
  readonly defaultPartition?: string | undefined
  /**
   * Write the empty string as `key=`, which DuckDB and pyarrow read back but Hive and Spark refuse. Default: false,
   * so it shares the default partition, with a warning, and reads back as null.
   */
  readonly keepEmpty?: boolean | undefined
  /** Partitions with one value for all records. They come first, and a record's own value must agree. */
  readonly static?: Readonly<Record<string, string | number | boolean>> | undefined
}

function checkNames(names: readonly string[]): void {
  for (const [index, name] of names.entries()) {
    const problem =
      name === ''
        ? 'has no name'
        : isHiddenName(name)
          ? 'starts with a character that hides a folder from query engines'
          : names.indexOf(name) < index
            ? 'is listed twice'
            : undefined
    if (problem !== undefined) {
      throw new UsageError({
        problem: `the partition column ${excerpt(name)} ${problem}`,
        remedy: 'Rename it, or choose other columns',
      })
    }
  }
}

/** Hive folders such as `origin=JFK/month=1`. The fields are not repeated in the files. */
export function byFields(...fields: readonly string[]): BucketAssigner<unknown>
export function byFields(fields: readonly string[], options?: FieldBucketOptions): BucketAssigner<unknown>
export function byFields(...parameters: readonly unknown[]): BucketAssigner<unknown> {
  const [dynamic, options = {}] = (Array.isArray(parameters[0]) ? parameters : [parameters]) as [
    string[],
    FieldBucketOptions?,
  ]
  const { defaultPartition = HIVE_DEFAULT_PARTITION, keepEmpty = false } = options
  const fixed = new Map(Object.entries(options.static ?? {}).map(([name, value]) => [name, valueToText(value)]))
  const names = [...fixed.keys(), ...dynamic]
  checkNames(names)
  const prefixes = names.map((name) => `${escapeHive(name)}=`)
  const nullFolder = escapeHive(defaultPartition)

  const folderValue = (name: string, row: Row, context: BucketContext): string => {
    const value = getField(row, name) ?? fixed.get(name)
    if (value === undefined) return nullFolder
    const text = valueToText(value)
    if (text !== (fixed.get(name) ?? text)) {
      const problem = `${excerpt(text)} differs from the static partition value ${excerpt(fixed.get(name)!)}`
      throw new SchemaError({ column: name, problem, remedy: 'Filter such records out, or partition by the column' })
    }
    if (text === '' && !keepEmpty) {
      context.warn(
        `Empty text in ${excerpt(name)} goes to the default partition and reads back as null. To keep it apart, set keepEmpty (--keep-empty-partition).`,
      )
      return nullFolder
    }
    const escaped = escapeHive(text)
    // Engines compare with their null markers before they decode, so one escaped letter keeps this text.
    const looksLikeNull = escaped === nullFolder || escaped.toUpperCase() === 'NULL'
    return looksLikeNull ? escaped.replace(/^[\w-]/, percentEncode) : escaped
  }

  return {
    bucketOf(record, context) {
      const row = checkRow(record)
      let bucket = ''
      for (let index = 0; index < names.length; index++)
        bucket += `${bucket && '/'}${prefixes[index]}${folderValue(names[index]!, row, context)}`
      return bucket
    },
    fields: names,
    keyColumns: (batch) =>
      names.flatMap((name) => {
        const column = fixed.has(name) ? batch.column(name) : requireColumn(batch, name)
        if (column === undefined || !isNested(column.type)) return column ?? []
        throw new UsageError({
          problem: `the partition column ${excerpt(name)} is a ${column.type.kind}`,
          remedy: 'Choose a column of single values',
        })
      }),
    partitionFields: names,
    plainFields: fixed.size === 0 && defaultPartition === HIVE_DEFAULT_PARTITION && !keepEmpty ? names : undefined,
    // Static values are left out, so that one table can be filled a partition at a time.
    settings: { fields: names, defaultPartition },
  }
}
