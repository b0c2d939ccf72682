import type { Catalog, CatalogEntry, TableDefinition } from '../../../destinations/catalogs/common/catalog.js'
import type { CatalogColumn } from '../../../destinations/catalogs/common/hive-types.js'
import { registerIn } from '../../../destinations/catalogs/common/register.js'
import type { PartitionPolicy } from '../../../destinations/folder/options.js'
import type { Stepper } from '../formats.js'

const entryOf = (location: string, columns: CatalogColumn[]): CatalogEntry => ({
  location,
  columns,
  addColumns: async (added) => void columns.push(...added),
})

/** A metastore with room for one table. */
export class MemoryCatalog {
  /** By location. */
  readonly partitions = new Map<string, CatalogEntry>()
  #table: (TableDefinition & CatalogEntry) | undefined

  /** For one process, each of whose calls is a step. */
  policy(step: Stepper): PartitionPolicy {
    const addPartition = (_values: readonly string[], location: string): Promise<CatalogEntry | undefined> =>
      step(async () => {
        const existing = this.partitions.get(location)
        this.partitions.set(location, existing ?? entryOf(location, [...this.#table!.columns]))
        return existing
      })
    const catalog: Catalog = {
      name: 'the simulated catalog',
      findTable: () => step(async () => this.#table && { ...this.#table, addPartition }),
      createTable: (table) =>
        step(async () => {
          this.#table ??= { ...table, ...entryOf(table.location, [...table.columns]) }
        }),
    }
    return registerIn(catalog, { table: 'simulation.records' })
  }
}
