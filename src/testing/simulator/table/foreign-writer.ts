import { parquet } from '../../../../formats/parquet/index.js'
import { ColumnBatch } from '../../../records/batch.js'
import type { DataType, Schema } from '../../../records/schema.js'
import { commitUntilDone } from '../../../tables/commit-loop.js'
import { evolve } from '../../../tables/evolve.js'
import { openTable } from '../../../tables/open.js'
import { parseTerm } from '../../../tables/partitioning.js'
import type { AddedFile, TableChange, TableVersion } from '../../../tables/table.js'
import type { Process, Program, World } from '../world.js'
import { propertiesOf, type TableChoices } from './choices.js'
import { foreignRecord, partitionOf, type TableRecord } from './workload.js'

export const FOREIGN_PROGRAM = 'another engine'
/** Counts the other engine's commits. */
export const FOREIGN_MARKER = 'foreign'

export const isDelete = (mark: number, { foreign }: TableChoices): boolean => foreign === 'deletes' && mark % 3 === 0

function schemaOf(record: TableRecord, { widening }: TableChoices): Schema {
  const types: Readonly<Record<string, DataType>> = {
    id: { kind: 'int64' },
    amount: { kind: widening === 'promoted' ? 'int32' : 'int64' },
    at: { kind: 'timestamp', unit: 'us', utc: true },
  }
  return {
    fields: Object.keys(record).map((name) => ({ name, type: types[name] ?? { kind: 'string' }, nullable: true })),
  }
}

async function writeFile(
  { fileSystem }: Process,
  path: string,
  record: TableRecord,
  { definition, rules }: TableVersion,
  choices: TableChoices,
): Promise<AddedFile> {
  const own = definition.schema.fields.filter(
    ({ name }) => name in record && (rules.keepsPartitionColumns || !choices.partitionBy.includes(name)),
  )
  const schema = { fields: own.map(({ name, physicalName, ...field }) => ({ ...field, name: physicalName ?? name })) }
  const row = Object.fromEntries(own.map(({ name, physicalName }) => [physicalName ?? name, record[name]]))
  const writer = parquet().createBulkWriter({ path, schema })
  const bytes = Buffer.concat([
    ...(await writer.writeBlock(ColumnBatch.fromRows(schema, [row]))),
    ...(await writer.finish()),
  ])
  await fileSystem.create(path, bytes)
  const { partitioning } = definition
  return {
    path,
    sizeBytes: bytes.length,
    rows: 1,
    schema,
    columns: [],
    partitioning,
    partition: partitionOf(record, choices),
  }
}

/** Another engine, which knows nothing of the job's state. It creates the table, adds columns, appends and deletes. */
export function foreignWriter({ scenario, site }: World, commits: number): Program {
  const choices = scenario.table!
  const run = async (process: Process): Promise<void> => {
    const { fileSystem, clock, random } = process
    const context = { clock, random, properties: propertiesOf(choices) }
    const { table } = await openTable(choices.format, { path: `${site.root}/out`, fileSystem }, context, async () => {})
    const first = ((await table.load()).markerOf(FOREIGN_MARKER) ?? 0) + 1
    for (let mark = first; mark < first + commits; mark++) {
      const [record, marker] = [foreignRecord(mark, choices), { job: FOREIGN_MARKER, mark, owner: 1 }]
      const demand = { found: schemaOf(record, choices), strained: [], awaitsTypes: false }
      let added: AddedFile[] | undefined
      await commitUntilDone(table, context, async (version): Promise<TableChange | undefined> => {
        if ((version.markerOf(FOREIGN_MARKER) ?? 0) >= mark) return undefined
        const files = isDelete(mark, choices) ? await version.files() : []
        if (files.length > 0)
          return { operation: 'overwrite', removed: [files[Math.floor(random() * files.length)]!], marker }
        const { definition } = evolve(version.definition, version.rules, {
          ...demand,
          partitionBy: choices.partitionBy.map(parseTerm),
        })
        if (definition !== version.definition) return { operation: 'define', definition }
        // `clean` passes over this extension. Otherwise a retention of milliseconds would take the file before its commit.
        added ??= [
          await writeFile(
            process,
            `${table.dataFolder}/foreign-${mark}-${process.number}.parq`,
            record,
            version,
            choices,
          ),
        ]
        return { operation: 'append', added, marker }
      })
      await table.maintain(() => {})
    }
  }
  return { name: FOREIGN_PROGRAM, lives: [], run }
}
