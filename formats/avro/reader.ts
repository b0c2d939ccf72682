import { checkVersion } from '../../src/base/errors.js'
import type { InputFile } from '../../src/contracts/file-system.js'
import type { ReadRequest, ReadResult, RecordOrigin } from '../../src/contracts/format.js'
import type { ColumnBatch } from '../../src/records/batch.js'
import { locate } from '../binary/damage.js'
import type { AvroType } from '../schemas/avro-types.js'
import { Container } from './container.js'
import { RowDecoder } from './row-decoder.js'

const POSITION_VERSION = 1

/** The next row to read, in the block that starts at `offsetBytes`. */
type Position = { readonly version: number; readonly offsetBytes: number; readonly row: number }

export async function* readAvro(
  file: InputFile,
  request: ReadRequest,
  readerSchema: AvroType | undefined,
): AsyncGenerator<ReadResult<never>> {
  const position = (request.position ?? undefined) as Position | undefined
  if (position) checkVersion('the position in an Avro file', position.version, POSITION_VERSION, file.path)
  let at: number | undefined
  try {
    const container = new Container(file)
    const header = await container.readHeader()
    const decoder = await RowDecoder.open(header, { ...request, readerSchema })
    const end = Math.min(request.end, file.sizeBytes)
    let hasYielded = false
    at = position?.offsetBytes ?? (await container.findBlock(header, request.start, end))
    let next: Position = { version: POSITION_VERSION, offsetBytes: at, row: position?.row ?? 0 }
    const result = (batch: ColumnBatch, offsetBytes: number, row: number): ReadResult<never> => {
      const from = next
      next = { version: POSITION_VERSION, offsetBytes, row }
      const originOf = (index: number): RecordOrigin => ({ offsetBytes: from.offsetBytes, row: from.row + index + 1 })
      return { batch, position: next, offsetBytes, originOf }
    }
    while (at < end) {
      const block = await container.readBlock(header, at)
      for (const { batch, nextRow } of decoder.decode(block, at === position?.offsetBytes ? position.row : 0)) {
        yield nextRow < block.rows ? result(batch, at, nextRow) : result(batch, block.endBytes, 0)
        hasYielded = true
      }
      at = block.endBytes
    }
    if (decoder.pendingRows > 0 || !hasYielded) yield result(decoder.flush(), at, 0)
  } catch (error) {
    throw locate(error, file.path, at)
  }
}
