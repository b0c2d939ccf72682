/** One version of a file. Reads fail with `FILE_CHANGED` instead of mixing it with another. */
export interface InputFile {
  readonly path: string
  readonly sizeBytes: number
  /** Exactly the bytes from `start` up to `end`, or up to the file's size. Never fewer. The caller owns the result. */
  read(start: number, end: number): Promise<Uint8Array>
  /** The same bytes in chunks, read ahead. The caller owns each chunk. */
  stream(start: number, end: number): AsyncIterable<Uint8Array>
  close(): Promise<void>
}
