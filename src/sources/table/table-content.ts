import type { InputFile } from '../../contracts/file-system.js'
import type { BulkFormat } from '../../contracts/format.js'
import { ColumnBatch } from '../../records/batch.js'
import { childFields, type Field, type Schema, withChildFields } from '../../records/schema.js'
import { withJsonAsText } from '../../tables/json-columns.js'
import { openListed } from '../../tables/metadata-files.js'
import { TableFileReader } from '../../tables/reading/file-reader.js'
import type { Table } from '../../tables/table.js'
import type { TableRead } from '../files/table-position.js'

/** A table's columns as a source gives them. Its ids and physical names would mean nothing in a copy. */
export function plainSchemaOf({ fields }: Schema): Schema {
  const plain = (own: readonly Field[]): Field[] =>
    own.map(({ name, type, nullable }) => {
      const bare = 'forbidsNulls' in type ? { ...type, forbidsNulls: undefined } : type
      return { name, nullable, type: withChildFields(bare, plain(childFields(type))) }
    })
  return { fields: plain(withJsonAsText(fields)) }
}

/** Opens one file of a table, and gives the format that reads it as the table's rows. */
export type TableFileOpener = (
  path: string,
  read: TableRead,
) => Promise<{ readonly input: InputFile; readonly format: BulkFormat<never> }>

export function tableFileOpener(fileSystemOf: Table['fileSystemOf']): TableFileOpener {
  const reader = new TableFileReader(fileSystemOf)
  const formatOf = ({ layout, ...read }: TableRead): BulkFormat<never> => ({
    name: read.format,
    splittable: true,
    async *readFile(file, { start, end, position, columns, mayMatch }) {
      let schema: Schema | undefined
      for await (const result of reader.read(file, read, layout, { start, end, position, columns, mayMatch })) {
        const batch = result.batch as ColumnBatch
        schema ??= plainSchemaOf(batch.schema)
        yield { ...result, batch: new ColumnBatch(schema, batch.columns, batch.length) }
      }
    },
  })
  return async (path, read) => ({ input: await openListed(await fileSystemOf(path), path), format: formatOf(read) })
}
