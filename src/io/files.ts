import { StorageError } from '../base/errors.js'
import type { FileStatus, FileSystem, InputFile } from '../contracts/file-system.js'
import { directReadOf, withDirectRead } from './direct-read.js'

/** False where folders are only the prefixes of keys. */
export function hasRealFolders(fileSystem: FileSystem): boolean {
  return fileSystem.deleteEmptyFolder !== undefined
}

/** A read that ended early in silence would lose records. */
function checkLength({ path, sizeBytes }: InputFile, start: number, end: number, count: number): void {
  if (count === Math.max(0, Math.min(end, sizeBytes) - start)) return
  const problem = `a read ended early, at byte ${start + count}`
  throw new StorageError({ code: 'IO_ERROR', path, problem, remedy: 'Run again' })
}

/** Opens a file and checks every read's length. */
export async function openChecked(fileSystem: FileSystem, file: FileStatus, growing = false): Promise<InputFile> {
  const input = await fileSystem.open(file, { growing })
  const { path, sizeBytes } = input
  const checked: InputFile = {
    path,
    sizeBytes,
    async read(start, end) {
      const bytes = await input.read(start, end)
      checkLength(input, start, end, bytes.length)
      return bytes
    },
    async *stream(start, end) {
      let count = 0
      for await (const chunk of input.stream(start, end)) {
        count += chunk.length
        yield chunk
      }
      checkLength(input, start, end, count)
    },
    close: () => input.close(),
  }
  return withDirectRead(checked, directReadOf(input))
}

export function fileInMemory(path: string, bytes: Uint8Array, close: () => Promise<void> = async () => {}): InputFile {
  const read = async (start: number, end: number): Promise<Uint8Array> =>
    Buffer.from(bytes.subarray(start, Math.min(end, bytes.length)))
  async function* stream(start: number, end: number): AsyncIterable<Uint8Array> {
    if (start < Math.min(end, bytes.length)) yield await read(start, end)
  }
  return { path, sizeBytes: bytes.length, read, stream, close }
}

/** The whole content of a small file. */
export async function readAll(fileSystem: FileSystem, file: FileStatus): Promise<Uint8Array> {
  const input = await fileSystem.open(file, { growing: false })
  try {
    const bytes = await input.read(0, input.sizeBytes)
    checkLength(input, 0, input.sizeBytes, bytes.length)
    return bytes
  } finally {
    await input.close()
  }
}
