import type { Row } from '../../../records/schema.js'
import { Violation } from '../world.js'
import type { TableChoices } from './choices.js'
import { decodeParquet, type ListedFile, missing, type TableView } from './view.js'
import { FOREIGN_IDS, foreignRecord, partitionOf, type TableRecord } from './workload.js'

const spelled = (value: unknown): string =>
  JSON.stringify(value ?? null, (_key, member: unknown) => (typeof member === 'bigint' ? Number(member) : member))

/** Reads the data files of a table's versions, and holds each row against the record that it was made from. */
export class RowChecker {
  readonly #records: readonly TableRecord[]
  readonly #choices: TableChoices
  readonly #decoded = new Map<string, Awaited<ReturnType<typeof decodeParquet>>>()

  constructor(records: readonly TableRecord[], choices: TableChoices) {
    this.#records = records
    this.#choices = choices
  }

  recordOf(id: number): TableRecord | undefined {
    return id > FOREIGN_IDS ? foreignRecord(id - FOREIGN_IDS, this.#choices) : this.#records[id]
  }

  async idsOf(view: TableView, stored: ReadonlyMap<string, Uint8Array>): Promise<number[]> {
    const ids: number[] = []
    for (const file of view.files) {
      const bytes = stored.get(file.path) ?? missing(file.path)
      if (!this.#decoded.has(file.path)) this.#decoded.set(file.path, await decodeParquet(file.path, bytes))
      const { rows, names } = this.#decoded.get(file.path)!
      if (rows.length === 0 || rows.length !== file.rows || bytes.length !== file.sizeBytes)
        throw new Violation(
          `${file.path} has ${rows.length} rows in ${bytes.length} bytes, but is listed with ${file.rows} in ${file.sizeBytes}`,
        )
      for (const row of rows) {
        const values = view.columns.map(({ name, key }) => [name, row[typeof key === 'number' ? names.get(key)! : key]])
        ids.push(this.#check(Object.fromEntries(values), file, view))
      }
    }
    return ids
  }

  #check(row: Row, { path, partition }: ListedFile, { columns }: TableView): number {
    const { format, partitionBy } = this.#choices
    // Only Delta's log has the values of partition columns.
    if (format === 'delta') for (const [index, name] of partitionBy.entries()) row[name] = partition[index]
    const record = this.recordOf(Number(row.id))
    if (
      record === undefined ||
      Object.keys({ ...row, ...record }).some((name) => spelled(row[name]) !== spelled(record[name]))
    )
      throw new Violation(`${path} holds a record that was never written: ${spelled(row)}`)
    if (spelled(partition) !== spelled(partitionOf(record, this.#choices)))
      throw new Violation(`record ${record.id} is listed in the partition ${spelled(partition)}`)
    const type = String(columns.find(({ name }) => name === 'amount')!.type)
    if (
      type !== 'double' &&
      record.amount !== (type === 'long' ? Math.trunc(Number(record.amount)) : Number(record.amount) | 0)
    )
      throw new Violation(`the amount of record ${record.id} does not fit the table's type, ${type}`)
    return record.id
  }
}
