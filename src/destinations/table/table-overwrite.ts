import type { LogLocation } from '../../state/state-log.js'
import { StateLog } from '../../state/state-log.js'
import { tableConflict } from '../../tables/errors.js'
import type { AddedFile, PartitionField, PartitionValues, TableFile, TableVersion } from '../../tables/table.js'
import { resultType } from '../../tables/transforms.js'
import { textOf, typedValue } from '../../tables/values.js'
import type { Overwriting } from './table-state.js'

/** The version up to which the user has been told of other writers' rows. */
type Told = { readonly mark: number; readonly version: string | null }

const spell = (levels: readonly PartitionField[]): string =>
  JSON.stringify(levels.map(({ id, path, transform }) => [id ?? path.join('.').toLowerCase(), transform]))

/** Finds the files that an overwrite replaces, and does not take rows with them that the user cannot know of. */
export class TableOverwrite {
  readonly #table: string
  readonly #told: LogLocation

  constructor(table: string, told: LogLocation) {
    this.#table = table
    this.#told = told
  }

  async replacedFiles(
    version: TableVersion,
    added: readonly AddedFile[],
    { isWholeTable, since }: Overwriting,
    mark: number,
  ): Promise<TableFile[]> {
    const { partitioning } = version.definition
    if (!isWholeTable && added.some((file) => spell(file.partitioning) !== spell(partitioning))) {
      throw tableConflict(
        this.#table,
        "the table has been partitioned anew since this run's files were written, so nothing was overwritten",
        'Run it under another name (--job-name), which writes the new partitions',
      )
    }
    const keyOf = (values: PartitionValues): string =>
      JSON.stringify(
        partitioning.map(({ transform, type }, index) =>
          textOf(typedValue(resultType(transform, type), values[index])),
        ),
      )
    const written = new Set(isWholeTable ? [] : added.map(({ partition }) => keyOf(partition)))
    const takesAll = isWholeTable || partitioning.length === 0
    const isReplaced = ({ partition }: TableFile): boolean =>
      takesAll || partition === undefined || written.has(keyOf(partition))
    const told = await StateLog.read<Told>(this.#told)
    for await (const commit of version.commitsAfter(told?.mark === mark ? told.version : since)) {
      if (commit.kind !== 'gap' && !(await commit.files()).some(isReplaced)) continue
      await StateLog.takeOver<Told>(this.#told, () => ({ mark, version: version.version }))
      throw tableConflict(
        this.#table,
        `another writer ${commit.kind === 'gap' ? 'may have added' : 'has added'} rows to what this run overwrites (version ${commit.version}), so nothing was overwritten`,
        'Run the same command again to replace those rows too',
      )
    }
    const replaced = (await version.files()).filter(isReplaced)
    if (!takesAll) checkOnePartitioning(this.#table, replaced)
    return replaced
  }

  async forget(): Promise<void> {
    if ((await StateLog.read(this.#told)) !== undefined)
      await (await StateLog.takeOver<Told>(this.#told, (told) => told!)).remove()
  }
}

function checkOnePartitioning(table: string, files: readonly TableFile[]): void {
  const older = files.find(({ partition }) => partition === undefined)
  if (older === undefined) return
  throw tableConflict(
    table,
    `${older.path} is from before the table's partitioning changed, and may hold rows of several partitions, so none can be overwritten`,
    'Rewrite such files with `millrace compact` first, or replace everything with --overwrite-all',
  )
}
