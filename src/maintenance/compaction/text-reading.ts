import type { CsvOptions } from '../../../formats/csv/options.js'
import type { StreamFormat } from '../../contracts/format.js'
import type { Traits } from '../../contracts/merger.js'
import { Unmergeable } from '../../contracts/merger.js'
import { ColumnBatch } from '../../records/batch.js'
import { mergeSchemas } from '../../records/merge.js'
import { EMPTY_SCHEMA, type Schema } from '../../records/schema.js'
import type { Content } from '../../sources/files/content.js'

/** What the user says about CSV and TSV files, in place of a guess. */
export type StatedLayout = Pick<CsvOptions, 'header' | 'delimiter' | 'decimal' | 'dateOrder'>

/** What a reader makes of a whole text. */
export interface Reading {
  readonly rows: number
  readonly guesses: Readonly<Record<string, string>>
  /** The guesses that decide what its values are. */
  readonly traits: Traits
  /** Empty unless the text is a table. */
  readonly schema: Schema
}

export function isTable(formatName: string): boolean {
  return formatName === 'csv' || formatName === 'tsv'
}

/** Throws at the first bad record, since an open quote or a cut line would run into the next file. */
export async function readText(
  format: StreamFormat<unknown>,
  content: Content,
  stated: StatedLayout,
): Promise<Reading> {
  const guesses: Record<string, string> = {}
  const request = { start: 0, end: Infinity, onDetected: (found: object) => Object.assign(guesses, found) }
  let [rows, schema] = [0, EMPTY_SCHEMA]
  for await (const { batch, bad } of format.readStream(content, request)) {
    if (bad?.[0] !== undefined) throw bad[0].error
    rows += batch.length
    if (isTable(format.name) && batch instanceof ColumnBatch) schema = mergeSchemas(schema, batch.schema, 'string')
  }
  if (!/^utf-8/.test(guesses.encoding ?? 'utf-8') || content.head.includes(0)) throw new Unmergeable('it is not UTF-8')
  const about = (prefix: string): string =>
    JSON.stringify(Object.entries(guesses).filter(([key]) => key.startsWith(prefix)))
  const traits = {
    format: format.name,
    'delimiter (--delimiter states it)': guesses.delimiter,
    'having a header': guesses.header,
    'spaces around values': about('spaces'),
    'spelling of numbers (--decimal states it)': stated.decimal ?? about('numbers in '),
    'order of day and month (--date-order states it)': stated.dateOrder ?? about('dates in '),
  }
  return { rows, guesses, traits, schema }
}
