import type { InputFile } from '../../src/contracts/file-system.js'
import type { Inspection, MergedPart, Merger, MetadataEntry } from '../../src/contracts/merger.js'
import { stringifyJson } from '../../src/records/json-text.js'
import type { Schema } from '../../src/records/schema.js'
import { locate } from '../binary/damage.js'
import { syncMarkerFor } from '../binary/hadoop-framing.js'
import { compressBlock, loadDecompressor } from './codecs.js'
import { CODEC_KEY, Container, encodeBlock, encodeHeader, SCHEMA_KEY } from './container.js'
import { avroSchemaFor } from './schema-json.js'

/** The codecs that can be written, as the `compression` option spells them. */
const OPTION_NAMES = new Map(Object.entries({ null: 'none', deflate: 'deflate', snappy: 'snappy', zstandard: 'zstd' }))

function isOwnSchema(schemaText: string, { fields }: Schema): boolean {
  return (
    schemaText.startsWith('{"type":"record","name":"Row",') &&
    schemaText === stringifyJson(avroSchemaFor(fields), -Infinity)
  )
}

/** Copies blocks under the header of the first file, so the writer's schema stays as it was spelled. */
export class AvroMerger implements Merger {
  readonly #codec: string | undefined

  /** Without a codec, the files keep theirs. */
  constructor(codec: string | undefined) {
    this.#codec = codec
  }

  async inspect(file: InputFile, schema: Schema): Promise<Inspection> {
    const header = await new Container(file).readHeader().catch((error: unknown) => {
      throw locate(error, file.path)
    })
    const metadata = [...header.metadata]
      .filter(([key]) => key !== SCHEMA_KEY && key !== CODEC_KEY)
      .map(([key, value]): MetadataEntry => [key, value.toString('latin1')])
    const isPlain = metadata.length === 0 && OPTION_NAMES.has(this.#codec ?? header.codec)
    return {
      traits: { schema: header.metadata.get(SCHEMA_KEY)!.toString('latin1') },
      metadata,
      codec: OPTION_NAMES.get(header.codec) ?? header.codec,
      footerEntries: 0,
      rewriting: isPlain && isOwnSchema(header.schemaText, schema) ? 'preferred' : 'never',
    }
  }

  async *merge(files: AsyncIterable<InputFile>, path: string): AsyncGenerator<MergedPart> {
    const sync = syncMarkerFor(path)
    let hasHeader = false
    for await (const file of files) {
      try {
        const container = new Container(file)
        const header = await container.readHeader()
        const codec = this.#codec ?? header.codec
        const decompress = await loadDecompressor(header.codec)
        if (!hasHeader) {
          const metadata = new Map(header.metadata)
          if (codec !== header.codec) metadata.set(CODEC_KEY, Buffer.from(codec))
          yield { bytes: [encodeHeader(metadata, sync)], rows: 0 }
          hasHeader = true
        }
        for (let at = header.sizeBytes; at < file.sizeBytes; ) {
          const { rows, body, endBytes } = await container.readBlock(header, at)
          at = endBytes
          // Some readers take a block without records for the end of the file.
          if (rows === 0) continue
          const copy = codec === header.codec ? [body] : await compressBlock(codec, decompress(body))
          yield { bytes: encodeBlock(rows, copy, sync), rows }
        }
      } catch (error) {
        throw locate(error, file.path)
      }
    }
  }
}
