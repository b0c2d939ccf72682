import { KiB } from '../../../src/base/units.js'
import type { InputFile } from '../../../src/contracts/file-system.js'
import { asBuffer } from '../../../src/records/byte-buffer.js'
import { ByteCursor } from '../../binary/byte-cursor.js'
import { checkSize, Damage } from '../../binary/damage.js'
import { MAGIC } from '../constants.js'
import { readStruct, required, type Struct } from './thrift.js'

const TAIL_BYTES = 64 * KiB
const DECRYPT = 'Decrypt it with the tool that wrote it'

export interface Chunk {
  readonly physical: number
  readonly codec: number
  readonly valueCount: number
  readonly offsetBytes: number
  readonly sizeBytes: number
  readonly uncompressedBytes: number
  readonly statistics: Struct | undefined
  /** Why this chunk cannot be read, although others may be. */
  readonly obstacle: Damage | undefined
}

export interface RowGroup {
  readonly rows: number
  readonly offsetBytes: number
  readonly endBytes: number
  readonly chunks: readonly Chunk[]
}

export interface Footer {
  readonly schema: readonly Struct[]
  /** Those that have rows. */
  readonly rowGroups: readonly RowGroup[]
  readonly createdBy: string
  readonly columnOrders: readonly Struct[]
  readonly offsetBytes: number
  /** As Thrift. */
  readonly bytes: Uint8Array
  /** The whole file, if the read for the footer covered it. */
  readonly content: Uint8Array | undefined
}

export async function readFooter(file: InputFile): Promise<Footer> {
  const { sizeBytes } = file
  const tail = asBuffer(await file.read(Math.max(0, sizeBytes - TAIL_BYTES), sizeBytes))
  const magic = tail.toString('latin1', Math.max(0, tail.length - 4))
  if (magic === 'PARE') throw new Damage('the file is encrypted', DECRYPT)
  if (magic !== MAGIC || sizeBytes < 12) {
    throw new Damage(
      'the file does not end as a Parquet file does',
      'If it was cut short or is still being written, get the whole file; otherwise name its format (--from)',
    )
  }
  const lengthBytes = tail.readUInt32LE(tail.length - 8)
  const offsetBytes = sizeBytes - 8 - lengthBytes
  if (offsetBytes < MAGIC.length) throw new Damage('the footer says that it is longer than the file')
  const bytes =
    checkSize('the footer', lengthBytes) + 8 <= tail.length
      ? tail.subarray(tail.length - 8 - lengthBytes, tail.length - 8)
      : await file.read(offsetBytes, sizeBytes - 8)
  const metadata = readStruct(new ByteCursor(bytes))
  const rowGroups = required(metadata.structs(4), 'the row groups')
    .filter((group) => group.count(3) > 0)
    .map((group) => readRowGroup(group, offsetBytes))
  // An early writer left the total at zero.
  const totalRows = metadata.count(3)
  if (totalRows > rowGroups.reduce((sum, group) => sum + group.rows, 0))
    throw new Damage(`the row groups have fewer than the ${totalRows} rows that the footer states`)
  await refuseJoinedFiles(file, tail, offsetBytes - endOfContent(metadata))
  return {
    schema: required(metadata.structs(2), 'the schema'),
    rowGroups,
    createdBy: metadata.text(6) ?? '',
    columnOrders: metadata.structs(7) ?? [],
    offsetBytes,
    bytes,
    content: tail.length === sizeBytes ? tail : undefined,
  }
}

/** Where the last pages, page index or Bloom filter of a file end, by its footer. */
function endOfContent(metadata: Struct): number {
  let endBytes = MAGIC.length
  const cover = (holder: Struct | undefined, offsetId: number, lengthId: number): void => {
    endBytes = Math.max(endBytes, (holder?.number(offsetId) ?? 0) + (holder?.number(lengthId) ?? 0))
  }
  for (const chunk of metadata.structs(4)!.flatMap((group) => group.structs(1) ?? [])) {
    const details = chunk.struct(3)
    cover(details, details?.number(11) ? 11 : 9, 7)
    cover(details, 14, 15)
    cover(chunk, 4, 5)
    cover(chunk, 6, 7)
  }
  return endBytes
}

/** After `cat a.parquet b.parquet`, b's footer would be read with a's pages. It misses as many bytes as a has. */
async function refuseJoinedFiles(file: InputFile, tail: Buffer, unaccountedBytes: number): Promise<void> {
  if (unaccountedBytes < 12) return
  const [start, end] = [unaccountedBytes - MAGIC.length, unaccountedBytes + MAGIC.length]
  const seam = tail.length === file.sizeBytes ? tail.subarray(start, end) : asBuffer(await file.read(start, end))
  if (seam.toString('latin1') === MAGIC + MAGIC)
    throw new Damage('it is several Parquet files joined end to end', `Cut it apart after byte ${unaccountedBytes}`)
}

export function readRowGroup(group: Struct, dataEndBytes: number): RowGroup {
  const chunks = required(group.structs(1), 'the columns of a row group').map((chunk) => readChunk(chunk, dataEndBytes))
  const readable = chunks.filter((chunk) => chunk.obstacle === undefined)
  return {
    rows: group.count(3),
    offsetBytes: readable.reduce((first, chunk) => Math.min(first, chunk.offsetBytes), dataEndBytes),
    endBytes: readable.reduce((last, chunk) => Math.max(last, chunk.offsetBytes + chunk.sizeBytes), 0),
    chunks,
  }
}

function readChunk(chunk: Struct, dataEndBytes: number): Chunk {
  const isEncrypted = chunk.struct(8) !== undefined
  if (isEncrypted && chunk.struct(3) === undefined) throw new Damage('the file is encrypted', DECRYPT)
  const details = required(chunk.struct(3), 'the details of a column')
  // Writers put 0 for a page that is not there.
  const offsetBytes = Math.min(...[details.count(9), details.number(11) ?? 0].filter((offset) => offset > 0))
  const sizeBytes = details.count(7)
  let obstacle: Damage | undefined
  if (isEncrypted) obstacle = new Damage('the column is encrypted', `${DECRYPT}, or leave it out (--columns)`)
  else if (chunk.text(1)) obstacle = new Damage('the data is in another file', 'Read the data files, not their summary')
  else if (offsetBytes + sizeBytes > dataEndBytes) throw new Damage('a column lies past the end of the data')
  return {
    physical: details.count(1),
    codec: details.count(4),
    valueCount: details.count(5),
    offsetBytes,
    sizeBytes,
    uncompressedBytes: details.count(6),
    statistics: details.struct(12),
    obstacle,
  }
}
