import type { InputFile } from '../../../src/contracts/file-system.js'
import type { Inspection, MergedPart, Merger } from '../../../src/contracts/merger.js'
import type { Schema } from '../../../src/records/schema.js'
import { locate } from '../../binary/damage.js'
import { Codec } from '../constants.js'
import { FileMetaData, RowGroup } from './fields.js'
import { MergedFile } from './merged-file.js'
import { comparableMetadata } from './metadata.js'
import { isLaidOutAsOurs } from './schema.js'
import { SourceFile } from './source-file.js'

const WRITTEN_CODECS: readonly number[] = [Codec.none, Codec.snappy, Codec.gzip, Codec.zstd]

// Readers treat the values and statistics of some writers specially. They are known not to for these.
const REWRITING_BY_WRITER = [
  [/^millrace /, 'preferred'],
  [/^DuckDB\b/, 'possible'],
] as const

export class ParquetMerger implements Merger {
  readonly #codec: number | undefined

  /** Without a codec, the files keep theirs. */
  constructor(codec: number | undefined) {
    this.#codec = codec
  }

  async inspect(input: InputFile, schema: Schema): Promise<Inspection> {
    try {
      const source = await SourceFile.open(input)
      const inspection = this.#describe(source, schema)
      // A trial finds what only the pages and indexes show, while the file can still be left out.
      for await (const _part of new MergedFile(undefined).append(source));
      return inspection
    } catch (error) {
      throw locate(error, input.path)
    }
  }

  async *merge(files: AsyncIterable<InputFile>): AsyncGenerator<MergedPart> {
    const merged = new MergedFile(this.#codec)
    for await (const input of files) {
      try {
        yield* merged.append(await SourceFile.open(input))
      } catch (error) {
        throw locate(error, input.path)
      }
    }
    yield merged.finish()
  }

  #describe({ footer, rowGroups, parsed }: SourceFile, schema: Schema): Inspection {
    const metadata = comparableMetadata(footer)
    const codecs = [...new Set(parsed.footer.rowGroups.flatMap(({ chunks }) => chunks.map(({ codec }) => codec)))]
    const names = Object.entries(Codec).flatMap(([name, codec]) => (codecs.includes(codec) ? [name] : []))
    const isPlain =
      metadata.length === 0 &&
      rowGroups.every((group) => group.structs(RowGroup.sortingColumns).length === 0) &&
      (this.#codec !== undefined || (codecs.length <= 1 && codecs.every((codec) => WRITTEN_CODECS.includes(codec))))
    const [, rewriting = 'never'] = REWRITING_BY_WRITER.find(([writer]) => writer.test(parsed.footer.createdBy)) ?? []
    return {
      traits: {
        schema: footer.encoded(FileMetaData.schema),
        writer: parsed.footer.createdBy,
        'format version': footer.encoded(FileMetaData.version),
        'order of statistics': rowGroups.length > 0 ? footer.encoded(FileMetaData.columnOrders) : undefined,
      },
      metadata,
      codec: names.join() || undefined,
      footerEntries: rowGroups.length,
      rewriting:
        rewriting !== 'never' && isPlain && isLaidOutAsOurs(footer.structs(FileMetaData.schema), schema)
          ? rewriting
          : 'never',
    }
  }
}
