import type { InputFile } from '../../src/contracts/file-system.js'
import type { Inspection, MergedPart, Merger } from '../../src/contracts/merger.js'
import { Unmergeable } from '../../src/contracts/merger.js'
import { BatchBuilder, type ColumnBatch } from '../../src/records/batch.js'
import { ByteBuffer } from '../../src/records/byte-buffer.js'
import { bytesAt } from '../../src/records/column.js'
import type { Schema } from '../../src/records/schema.js'
import { locate } from '../binary/damage.js'
import { syncMarkerFor } from '../binary/hadoop-framing.js'
import { inFile } from '../compression/damage.js'
import { loadHadoopCodec, WRITTEN_CODECS } from './codecs.js'
import { type Header, readHeader, SCHEMA_ENTRY, writeHeader } from './header.js'
import { layoutOf, type Side } from './layout.js'
import { readSequence } from './reader.js'
import { BLOCK_BYTES, BLOCK_ROWS, SequenceWriter, type WriterSettings } from './writer.js'

type Compression = Omit<WriterSettings, 'metadata'>

function serialized(className: string, column: number): Side {
  return { className, write: (batch, row, out) => out.writeBytes(bytesAt(batch.columns[column]!, row)) }
}

/** Whether the file has rows as JSON, under the header that a sink gives them by default. */
function hasOwnRows({ metadata }: Header, schema: Schema): boolean {
  const [entry] = layoutOf(schema, false).metadata
  return entry !== undefined && metadata.size === 1 && metadata.get(SCHEMA_ENTRY) === entry[1]
}

/** Moves the serialized bytes of each key and value into new blocks, under the header of the first file. */
export class SequenceMerger implements Merger {
  readonly #compression: Compression | undefined

  /** Without a compression, the files keep theirs. */
  constructor(compression: Compression | undefined) {
    this.#compression = compression
  }

  async inspect(file: InputFile, schema: Schema): Promise<Inspection> {
    try {
      const header = await readHeader(file)
      const { keyClass, valueClass, metadata } = header
      const written = new ByteBuffer()
      writeHeader(written, header)
      if (!written.view().equals(await file.read(0, header.sizeBytes)))
        throw new Unmergeable('its header cannot be written again as it is')
      const { codecClass, hasBlocks } = this.#compression ?? header
      if (codecClass !== undefined && (await loadHadoopCodec(codecClass)).compress === undefined)
        throw new Unmergeable('its codec can only be read. Choose another with `compression` (--compression)')
      const [codec] = Object.entries(WRITTEN_CODECS).find(([, className]) => className === codecClass) ?? []
      const isUsual = codec !== undefined && hasBlocks === (codecClass !== undefined)
      return {
        traits: {
          'key class': keyClass,
          'value class': valueClass,
          'compression type (--compression sets one for all)': String(hasBlocks),
        },
        metadata: [...metadata],
        hasOwnMetadata: syncMarkerFor(file.path).equals(header.sync),
        codec: codec ?? codecClass,
        footerEntries: 0,
        rewriting: isUsual && hasOwnRows(header, schema) ? 'possible' : 'never',
      }
    } catch (error) {
      throw inFile(locate(error, file.path), file.path, 'a SequenceFile')
    }
  }

  async *merge(files: AsyncIterable<InputFile>, path: string): AsyncGenerator<MergedPart> {
    let writer: SequenceWriter | undefined
    let block: BatchBuilder | undefined
    const flush = async (): Promise<MergedPart> => {
      const pairs = block!.view()
      block = new BatchBuilder(pairs.schema)
      return { bytes: await writer!.writeBlock(pairs), rows: pairs.length }
    }
    for await (const file of files) {
      writer ??= this.#writerFor(await readHeader(file), path)
      for await (const result of readSequence(file, { start: 0, end: Infinity }, true)) {
        const batch = result.batch as ColumnBatch
        block ??= new BatchBuilder(batch.schema)
        block.appendBatch(batch)
        if (block.sizeBytes >= BLOCK_BYTES || block.length >= BLOCK_ROWS) yield await flush()
      }
    }
    yield await flush()
    yield { bytes: await writer!.finish(), rows: 0 }
  }

  #writerFor(header: Header, path: string): SequenceWriter {
    const { codecClass, hasBlocks } = this.#compression ?? header
    const layout = { key: serialized(header.keyClass, 0), value: serialized(header.valueClass, 1), metadata: [] }
    return new SequenceWriter(path, layout, { codecClass, hasBlocks, metadata: [...header.metadata] }, undefined)
  }
}
