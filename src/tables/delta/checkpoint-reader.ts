import { readParquet } from '../../../formats/parquet/read/reader.js'
import type { FileSystem } from '../../contracts/file-system.js'
import type { ColumnBatch } from '../../records/batch.js'
import { type Column, isNull } from '../../records/column.js'
import { stringifyJson } from '../../records/json-text.js'
import { readValue } from '../../records/read-value.js'
import { type Row, setField } from '../../records/schema.js'
import { openListed } from '../metadata-files.js'
import type { Action } from './actions.js'

/** The named columns of a Parquet checkpoint or sidecar. Each is one kind of action. */
export async function* checkpointBatches(
  fileSystem: FileSystem,
  path: string,
  columns: readonly (keyof Action)[],
): AsyncIterable<ColumnBatch> {
  const input = await openListed(fileSystem, path)
  try {
    for await (const { batch } of readParquet(input, { start: 0, end: Infinity, columns })) yield batch as ColumnBatch
  } finally {
    await input.close()
  }
}

/** As the log's JSON has it: maps are objects, and statistics are text. */
function asJson({ type, children }: Column, row: number): Row {
  const object: Row = {}
  for (const [index, { name }] of (type.kind === 'struct' ? type.fields : []).entries()) {
    const child = children[index]!
    if (isNull(child, row) || name === 'partitionValues_parsed') continue
    if (name === 'stats_parsed') object.stats ??= stringifyJson(readValue(child, row))
    else if (child.type.kind === 'struct') object[name] = asJson(child, row)
    else
      setField(
        object,
        name,
        child.type.kind === 'map'
          ? Object.fromEntries(readValue(child, row) as Map<string, unknown>)
          : readValue(child, row),
      )
  }
  return object
}

export function actionsOf({ schema, columns, length }: ColumnBatch): Action[] {
  const actions: Action[] = []
  for (const [index, column] of columns.entries()) {
    for (let row = 0; row < length; row++) {
      const content = isNull(column, row) ? {} : asJson(column, row)
      // Some writers leave a struct of nulls where there is no action.
      if (Object.keys(content).length > 0) actions.push({ [schema.fields[index]!.name]: content })
    }
  }
  return actions
}
