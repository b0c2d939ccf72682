import type { Site } from '../site.js'
import { propertiesOf, type TableChoices } from './choices.js'

/** Lays out an empty Delta table with column mapping, which Millrace appends to but does not create. */
export function createMappedTable({ direct, root }: Site, choices: TableChoices): Promise<void> {
  const fields = Object.entries({ id: 'long', key: 'string' }).map(([name, type], index) => {
    const metadata = { 'delta.columnMapping.id': index + 1, 'delta.columnMapping.physicalName': `col-${index}` }
    return { name, type, nullable: true, metadata }
  })
  const metaData = {
    id: 'mapped',
    format: { provider: 'parquet', options: {} },
    schemaString: JSON.stringify({ type: 'struct', fields }),
    partitionColumns: choices.partitionBy,
    configuration: {
      ...propertiesOf(choices),
      'delta.columnMapping.mode': 'name',
      'delta.columnMapping.maxColumnId': '2',
    },
  }
  const lines = [{ protocol: { minReaderVersion: 2, minWriterVersion: 5 } }, { metaData }].map(
    (action) => `${JSON.stringify(action)}\n`,
  )
  return direct.create(`${root}/out/_delta_log/${'0'.repeat(20)}.json`, Buffer.from(lines.join('')))
}
