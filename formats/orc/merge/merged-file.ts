import type { MergedPart } from '../../../src/contracts/merger.js'
import { asBuffer, sizeOf } from '../../../src/records/byte-buffer.js'
import { DEFAULT_CHUNK_BYTES, Footer, LIST_FIELD, MAGIC, PostScript, StripeInformation } from '../constants.js'
import { encodeMessage, Message, replaceFields } from '../protobuf.js'
import type { OrcFile } from '../read/tail.js'
import { compressChunks } from '../stream.js'
import { mergeColumnStatistics } from './statistics.js'

/** Stripes copied from other files, under the footer of the first. Nothing in a stripe says where in its file it lies. */
export class MergedFile {
  readonly #first: OrcFile
  readonly #stripes: Uint8Array[] = []
  readonly #stripeStatistics: Uint8Array[] = []
  /** By column id. Undefined until a file has rows. */
  #statistics: Buffer[] | undefined
  #sizeBytes = MAGIC.length
  #rows = 0

  constructor(first: OrcFile) {
    this.#first = first
  }

  start(): MergedPart {
    return { bytes: [Buffer.from(MAGIC)], rows: 0 }
  }

  async *append(file: OrcFile): AsyncGenerator<MergedPart> {
    const entries = new Message(file.footer).allBytes(Footer.stripes)
    for (const [index, { start, end, rows }] of file.stripes.entries()) {
      for await (const chunk of file.input.stream(start, end)) yield { bytes: [chunk], rows: 0 }
      yield { bytes: [], rows }
      this.#stripes.push(replaceFields(entries[index]!, { [StripeInformation.offset]: this.#sizeBytes }))
      this.#sizeBytes += end - start
      this.#rows += rows
    }
    if (file.stripes.length === 0) return
    for (const columns of await file.readStripeStatistics())
      this.#stripeStatistics.push(encodeMessage({ [LIST_FIELD]: columns }))
    const before = this.#statistics
    this.#statistics = file.statistics.map((column, id) =>
      before ? mergeColumnStatistics([before[id]!, asBuffer(column)]) : asBuffer(column),
    )
  }

  async finish(): Promise<MergedPart> {
    const first = this.#first
    const chunkBytes = new Message(first.postScript).number(PostScript.chunkSize) || DEFAULT_CHUNK_BYTES
    const compress = (bytes: Uint8Array): Promise<Uint8Array[]> => compressChunks(bytes, first.codec, chunkBytes)
    const metadata = await compress(encodeMessage({ [LIST_FIELD]: this.#stripeStatistics }))
    const footer = await compress(
      replaceFields(first.footer, {
        [Footer.headerLength]: MAGIC.length,
        [Footer.contentLength]: this.#sizeBytes,
        [Footer.stripes]: this.#stripes,
        [Footer.rows]: this.#rows,
        [Footer.statistics]: this.#statistics ?? [...first.statistics],
      }),
    )
    const postScript = replaceFields(first.postScript, {
      [PostScript.footerLength]: sizeOf(footer),
      [PostScript.metadataLength]: sizeOf(metadata),
    })
    return { bytes: [...metadata, ...footer, postScript, Uint8Array.of(postScript.length)], rows: 0 }
  }
}
