import { checkVersion } from '../../../src/base/errors.js'
import type { InputFile } from '../../../src/contracts/file-system.js'
import type { ReadRequest, ReadResult, RecordOrigin, StoredField } from '../../../src/contracts/format.js'
import { ColumnBatch } from '../../../src/records/batch.js'
import { locate } from '../../binary/damage.js'
import { readFooter } from './footer.js'
import { ParquetFile } from './parquet-file.js'
import { readSchema } from './schema.js'

const POSITION_VERSION = 1

/** The next row to read. */
type Position = { readonly version: number; readonly rowGroup: number; readonly row: number }

export async function* readParquet(input: InputFile, request: ReadRequest): AsyncGenerator<ReadResult<never>> {
  const first = (request.position as Position) ?? { version: POSITION_VERSION, rowGroup: 0, row: 0 }
  checkVersion('the position in a Parquet file', first.version, POSITION_VERSION, input.path)
  let place: number | undefined
  try {
    const file = await ParquetFile.open(input, request)
    const { rowGroups } = file.footer
    let hasYielded = false
    for (const [index, group] of rowGroups.entries()) {
      if (index < first.rowGroup || group.offsetBytes < request.start || group.offsetBytes >= request.end) continue
      if (request.mayMatch?.((column) => file.rangeOf(group, column)) === false) continue
      place = group.offsetBytes
      for await (const { batch, nextRow } of file.batches(group, index === first.rowGroup ? first.row : 0)) {
        const next = nextRow < group.rows ? { rowGroup: index, row: nextRow } : { rowGroup: index + 1, row: 0 }
        const offsetBytes = place + Math.round((Math.max(0, group.endBytes - place) * nextRow) / group.rows)
        const originOf = (row: number): RecordOrigin => ({
          row: rowGroups.slice(0, index).reduce((sum, { rows }) => sum + rows, nextRow - batch.length + row + 1),
        })
        yield { batch, position: { version: POSITION_VERSION, ...next }, offsetBytes, originOf }
        hasYielded = true
      }
    }
    if (hasYielded) return
    const position = { version: POSITION_VERSION, rowGroup: rowGroups.length, row: 0 }
    yield {
      batch: ColumnBatch.fromRows(file.schema, []),
      position,
      offsetBytes: Math.min(request.end, input.sizeBytes),
    }
  } catch (error) {
    throw locate(error, input.path, place)
  }
}

export async function readParquetFieldIds(input: InputFile): Promise<readonly StoredField[]> {
  try {
    return readSchema((await readFooter(input)).schema)
  } catch (error) {
    throw locate(error, input.path, undefined)
  }
}
