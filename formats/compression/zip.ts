import { crc32 } from 'node:zlib'
import { excerpt } from '../../src/base/errors.js'
import type { InputFile } from '../../src/contracts/file-system.js'
import type { ArchiveEntry } from '../../src/contracts/format.js'
import { asBuffer } from '../../src/records/byte-buffer.js'
import { bzip2 } from './bzip2.js'
import { readChunks } from './chunk-reader.js'
import { DamageError, inFile } from './damage.js'
import { inflate } from './inflate.js'
import { xz } from './xz.js'
import { type DirectoryEntry, readDirectory } from './zip-directory.js'
import { zstd } from './zstd.js'

const HEADER_SIGNATURE = 0x04034b50
const HEADER_BYTES = 30

type Unpack = (chunks: AsyncIterable<Uint8Array>, path: string) => AsyncIterable<Uint8Array>

const METHODS: ReadonlyMap<number, Unpack> = new Map<number, Unpack>([
  [0, (chunks) => chunks],
  [8, (chunks, path) => readChunks(chunks, path, 'ZIP', (input) => inflate(input, 'raw'))],
  [12, bzip2().decompress],
  [93, zstd().decompress],
  [95, xz().decompress],
])

async function* readEntry(file: InputFile, entry: DirectoryEntry): AsyncGenerator<Uint8Array> {
  const subject = `the entry ${excerpt(entry.name)}`
  try {
    const unpack = METHODS.get(entry.method)
    if (entry.isEncrypted)
      throw new DamageError(`${subject} is encrypted`, 'Unpack the archive with its password first')
    if (unpack === undefined) {
      const problem = `${subject} is packed with method ${entry.method}, which is not supported`
      throw new DamageError(problem, 'Unpack the archive first, or pack it with Deflate')
    }
    const header = asBuffer(await file.read(entry.headerOffset, entry.headerOffset + HEADER_BYTES))
    if (header.readUInt32LE() !== HEADER_SIGNATURE) throw new DamageError(`${subject} has no header`)
    const start = entry.headerOffset + HEADER_BYTES + header.readUInt16LE(26) + header.readUInt16LE(28)
    let crc = 0
    let sizeBytes = 0
    if (entry.packedBytes > 0) {
      for await (const chunk of unpack(file.stream(start, start + entry.packedBytes), `${file.path}/${entry.name}`)) {
        sizeBytes += chunk.length
        if (sizeBytes > entry.sizeBytes) break
        crc = crc32(chunk, crc)
        yield chunk
      }
    }
    if (sizeBytes !== entry.sizeBytes)
      throw new DamageError(`${subject} does not have the size that the directory states`)
    if (crc !== entry.crc) throw new DamageError(`the checksum of ${subject} does not match`)
  } catch (error) {
    throw inFile(error, file.path, 'ZIP')
  }
}

/** The files in a ZIP archive, in the order of its directory. They can be read for as long as `file` is open. */
export async function openZip(file: InputFile): Promise<ArchiveEntry[]> {
  try {
    return (await readDirectory(file))
      .filter((entry) => entry.sizeBytes > 0 || !entry.name.endsWith('/'))
      .map((entry) => ({ name: entry.name, open: () => readEntry(file, entry) }))
  } catch (error) {
    throw inFile(error, file.path, 'ZIP')
  }
}
