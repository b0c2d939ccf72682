import { MalformedFileError } from '../../base/errors.js'
import { formatSize, KiB, MiB } from '../../base/units.js'
import type { InputFile } from '../../contracts/file-system.js'
import type { Compression, StreamInput } from '../../contracts/format.js'
import { directReadOf, withDirectRead } from '../../io/direct-read.js'
import { fileInMemory } from '../../io/files.js'

const HEAD_BYTES = 64 * KiB
const MAX_UNPACKED_BULK_BYTES = 256 * MiB

/** Something to read: a file, an entry of an archive, or standard input. */
export interface Content extends StreamInput {
  /** The first bytes, for detection. */
  readonly head: Uint8Array
  /** Present if the content can be read at any offset. */
  readonly file?: InputFile
}

async function* skipBytes(chunks: AsyncIterable<Uint8Array>, count: number): AsyncIterable<Uint8Array> {
  let left = count
  for await (const chunk of chunks) {
    if (chunk.length > left) yield chunk.subarray(left)
    left = Math.max(0, left - chunk.length)
  }
}

/** A small file is read once, whole, however often detection and the format look at it. */
export async function fileContent(input: InputFile, version: string): Promise<Content> {
  const head = await input.read(0, input.sizeBytes <= 1 * MiB ? Infinity : HEAD_BYTES)
  const file = head.length === input.sizeBytes ? fileInMemory(input.path, head, () => input.close()) : input
  const content: Content = {
    path: input.path,
    version,
    head: head.subarray(0, HEAD_BYTES),
    file,
    open: (offset) => file.stream(offset, Infinity),
  }
  withDirectRead(content.open, directReadOf(file))
  return content
}

/** Content that can only be read from its start. */
export async function streamedContent(
  path: string,
  version: string,
  open: () => AsyncIterable<Uint8Array>,
): Promise<Content> {
  const chunks: Uint8Array[] = []
  let sizeBytes = 0
  for await (const chunk of open()) {
    chunks.push(chunk)
    sizeBytes += chunk.length
    if (sizeBytes >= HEAD_BYTES)
      return { path, version, head: Buffer.concat(chunks, HEAD_BYTES), open: (offset) => skipBytes(open(), offset) }
  }
  const whole = Buffer.concat(chunks)
  const file = fileInMemory(path, whole)
  return { path, version, head: whole, open: (offset) => file.stream(offset, Infinity) }
}

/** `onBytes` follows how much of the compressed content has been consumed. */
export function decompressed(
  content: Content,
  compression: Compression,
  onBytes: (offset: number) => void,
): Promise<Content> {
  async function* counted(): AsyncIterable<Uint8Array> {
    let offset = 0
    for await (const chunk of content.open(0)) {
      offset += chunk.length
      onBytes(offset)
      yield chunk
    }
  }
  return streamedContent(content.path, content.version, () => compression.decompress(counted(), content.path))
}

/** A bulk format jumps about in its file, so one that comes as a stream has to be held in memory. */
export async function randomAccess(content: Content): Promise<InputFile> {
  if (content.file !== undefined) return content.file
  const chunks: Uint8Array[] = []
  let sizeBytes = 0
  for await (const chunk of content.open(0)) {
    chunks.push(chunk)
    sizeBytes += chunk.length
    if (sizeBytes <= MAX_UNPACKED_BULK_BYTES) continue
    const problem = `this format needs random access, and more than ${formatSize(MAX_UNPACKED_BULK_BYTES)} of it come as a stream`
    throw new MalformedFileError({ path: content.path, problem, remedy: 'Unpack or save it as a file first' })
  }
  return fileInMemory(content.path, Buffer.concat(chunks))
}
