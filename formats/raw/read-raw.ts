import { checkVersion, MalformedFileError } from '../../src/base/errors.js'
import { formatSize, LIMITS } from '../../src/base/units.js'
import type { ReadRequest, ReadResult, StreamInput } from '../../src/contracts/format.js'
import { ByteBuffer } from '../../src/records/byte-buffer.js'

const POSITION_VERSION = 1

type RawPosition = { readonly version: number; readonly offsetBytes: number }

function restoredOffset({ path }: StreamInput, request: ReadRequest): number | undefined {
  const position = request.position as RawPosition | undefined
  if (position !== undefined) checkVersion('the read position', position?.version, POSITION_VERSION, path)
  return position?.offsetBytes
}

function result(batch: readonly Uint8Array[], offsetBytes: number): ReadResult<Uint8Array> {
  return { batch, position: { version: POSITION_VERSION, offsetBytes }, offsetBytes }
}

export async function* readWholeFile(input: StreamInput, request: ReadRequest): AsyncIterable<ReadResult<Uint8Array>> {
  if (restoredOffset(input, request) !== undefined || request.growing) return
  const content = new ByteBuffer()
  for await (const chunk of input.open(0)) {
    if (content.length + chunk.length > LIMITS.recordBytes) {
      throw new MalformedFileError({
        path: input.path,
        problem: `the file is one record, and longer than the limit of ${formatSize(LIMITS.recordBytes)}`,
        remedy: 'Read it in pieces with `recordSize` (--record-size)',
      })
    }
    content.writeBytes(chunk)
  }
  yield result([new Uint8Array(content.view())], content.length)
}

export async function* readPieces(
  input: StreamInput,
  request: ReadRequest,
  sizeBytes: number,
): AsyncIterable<ReadResult<Uint8Array>> {
  let offset = restoredOffset(input, request) ?? Math.ceil(request.start / sizeBytes) * sizeBytes
  if (offset >= request.end) return
  const piece = new ByteBuffer()
  for await (const chunk of input.open(offset)) {
    const batch: Uint8Array[] = []
    for (let at = 0; at < chunk.length && offset < request.end; ) {
      const end = Math.min(chunk.length, at + sizeBytes - piece.length)
      piece.writeBytes(chunk, at, end)
      at = end
      if (piece.length < sizeBytes) break
      batch.push(new Uint8Array(piece.view()))
      piece.length = 0
      offset += sizeBytes
    }
    if (batch.length > 0) yield result(batch, offset)
    if (offset >= request.end) return
  }
  if (piece.length > 0 && !request.growing) yield result([new Uint8Array(piece.view())], offset + piece.length)
}
