import type { FirstRow } from '../../../formats/csv/first-row.js'
import { baseName } from '../../base/paths.js'
import { MiB } from '../../base/units.js'
import type { FileStatus, FileSystem } from '../../contracts/file-system.js'
import type { Compression, StreamFormat } from '../../contracts/format.js'
import { Unmergeable } from '../../contracts/merger.js'
import { openChecked } from '../../io/files.js'
import { asBuffer, ByteBuffer } from '../../records/byte-buffer.js'
import { mergeSchemas } from '../../records/merge.js'
import type { Schema } from '../../records/schema.js'
import { type AnyFormat, formatEntry, sniffText } from '../../registry/formats.js'
import { type Content, decompressed, fileContent, streamedContent } from '../../sources/files/content.js'
import type { FormatDetector } from '../../sources/files/detect.js'
import { type Candidate, condensed, findDifference, type PlannedMerge } from './candidate.js'
import { isTable, readText, type StatedLayout } from './text-reading.js'

const JOINABLE = ['csv', 'tsv', 'jsonl', 'text']
const BYTE_ORDER_MARK = '\xef\xbb\xbf'
const LINE_FEED = 0x0a
const BLOCK_BYTES = MiB

export interface TextCandidate extends Candidate {
  readonly compression: Compression | undefined
  readonly extension: string
  readonly schema: Schema
  /** The texts here are bytes, as Latin-1. */
  readonly byteOrderMark: string
  /** Without its line end. Of a table, all of the first row. JSON Lines have no header, so theirs is not kept. */
  readonly firstLine: string
  readonly lineEnd: string | undefined
  readonly firstRow: FirstRow | undefined
  /** As the reader guesses, or was told. */
  readonly hasHeader: boolean
}

const firstRows = (): Promise<typeof import('../../../formats/csv/first-row.js')> =>
  import('../../../formats/csv/first-row.js')

/** Content can look like JSON Lines or CSV by chance, as a JSON document on one line does. Only the name can confirm it. */
function extensionOf(path: string, format: AnyFormat, compression: Compression | undefined): string {
  const extension = [...formatEntry(format.name).extensions, format.extension]
    .map((plain) => plain + (compression?.extension ?? ''))
    .find((candidate) => path.toLowerCase().endsWith(candidate))
  if (extension === undefined) throw new Unmergeable(`it looks like ${format.name}, but its name does not say so`)
  return extension
}

async function firstRowOf(
  content: Content,
  start: number,
  guesses: Readonly<Record<string, string>>,
): Promise<FirstRow> {
  if (guesses.delimiter === undefined) throw new Unmergeable('it has no rows')
  const dialect = { delimiter: JSON.parse(guesses.delimiter), trim: guesses.spaces !== undefined }
  const row = (await firstRows()).readFirstRow(content.head.subarray(start), await isWhole(content), dialect)
  if (row !== undefined && ['line 1', 'none'].includes(guesses.header!)) return row
  throw new Unmergeable('its table does not start on its first line, or has a first row of more than 64 KiB')
}

async function isWhole(content: Content): Promise<boolean> {
  for await (const chunk of content.open(content.head.length)) if (chunk.length > 0) return false
  return true
}

async function* compressed(chunks: AsyncIterable<Uint8Array>, compression?: Compression): AsyncGenerator<Uint8Array> {
  const compressor = compression?.createCompressor?.()
  let block = new ByteBuffer()
  async function* flush(): AsyncGenerator<Uint8Array> {
    if (block.length > 0) yield* compressor ? await compressor.writeBlock(block.view()) : [block.view()]
    block = new ByteBuffer()
  }
  for await (const chunk of chunks) {
    block.writeBytes(chunk)
    if (block.length >= BLOCK_BYTES) yield* flush()
  }
  yield* flush()
  if (compressor) yield* await compressor.finish()
}

/** Inspects and merges CSV, TSV, JSON Lines and lines of text. They are joined byte for byte, so no value is respelled. */
export class TextFiles {
  readonly #fileSystem: FileSystem
  readonly #detector: FormatDetector<unknown>
  readonly #stated: StatedLayout

  constructor(fileSystem: FileSystem, detector: FormatDetector<unknown>, stated: StatedLayout) {
    this.#fileSystem = fileSystem
    this.#detector = detector
    this.#stated = stated
  }

  async inspect(
    file: FileStatus,
    content: Content,
    format: StreamFormat<unknown>,
    compression: Compression | undefined,
  ): Promise<TextCandidate> {
    if (!JOINABLE.includes(format.name))
      throw new Unmergeable(`${format.name} files cannot be joined without changing them`)
    const extension = extensionOf(file.path, format as AnyFormat, compression)
    if (format.name === 'text' && this.#stated.header !== false) {
      // A note or a licence is text too. Jobs call their files `part-`.
      const isNamedAsRecords = extension.startsWith('.log') || baseName(file.path).startsWith('part-')
      if (!isNamedAsRecords || (await sniffText(content.head)) === 'csv')
        throw new Unmergeable('it may be a document or a table. If every line is a record, say so with --no-header')
    }
    const { rows, guesses, traits, schema } = await readText(format, content, this.#stated)
    const head = asBuffer(content.head)
    const byteOrderMark = head.toString('latin1', 0, BYTE_ORDER_MARK.length) === BYTE_ORDER_MARK ? BYTE_ORDER_MARK : ''
    const start = byteOrderMark.length
    const firstRow = isTable(format.name) ? await firstRowOf(content, start, guesses) : undefined
    const end = firstRow ? start + firstRow.sizeBytes : head.indexOf(LINE_FEED) + 1 || head.length
    const line = head.toString('latin1', start, end)
    const lineEnd = ['\r\n', '\n'].find((candidate) => line.endsWith(candidate))
    if (lineEnd === undefined && line.includes('\r')) throw new Unmergeable('its lines end with a bare carriage return')
    const firstLine = format.name === 'jsonl' ? '' : head.toString('latin1', start, end - (lineEnd?.length ?? 0))
    const hasHeader = guesses.header === 'line 1'
    const allTraits = {
      ...traits,
      extension,
      'byte-order mark': byteOrderMark,
      'line ends': lineEnd,
      header: hasHeader ? firstLine : undefined,
      'number of columns': firstRow && String(firstRow.cells.length),
    }
    const layout = { byteOrderMark, firstLine, lineEnd, firstRow, hasHeader }
    return { file, rows, traits: condensed(allTraits), compression, extension, schema, ...layout }
  }

  /** The files of a folder whose first line may be a header and may be a record, with the reason to give. */
  async findUnproven(candidates: readonly TextCandidate[]): Promise<Map<TextCandidate, string>> {
    const { header } = this.#stated
    const byFirstLine = new Map<string, TextCandidate[]>()
    for (const candidate of candidates) {
      const { traits, firstRow, firstLine } = candidate
      const isInDoubt = firstRow ? header === undefined : traits.format === 'text' && header !== false
      const key = `${traits.format} ${firstLine}`
      if (isInDoubt && !byFirstLine.get(key)?.push(candidate)) byFirstLine.set(key, [candidate])
    }
    const unproven = new Map<TextCandidate, string>()
    for (const alike of byFirstLine.values()) {
      const rows = alike.flatMap(({ firstRow }) => firstRow ?? [])
      const isLines = rows.length === 0
      const proven = isLines ? (alike.length === 1 ? 'record' : undefined) : (await firstRows()).proveFirstRow(rows)
      const reason = isLines
        ? 'its first line starts other files too, and may be a header. If it is a record, say so with --no-header'
        : 'its first row may be a header or a record. Say which with --header or --no-header'
      for (const candidate of alike)
        if (proven !== (candidate.hasHeader ? 'header' : 'record')) unproven.set(candidate, reason)
    }
    return unproven
  }

  /** Reads the joined text first. A reader guesses from the start of a file, so it may guess otherwise for the whole. */
  async plan(members: readonly TextCandidate[]): Promise<PlannedMerge> {
    const { file, compression, extension } = members[0]!
    const joined = (): AsyncGenerator<Uint8Array> => this.#join(members)
    const content = await streamedContent(file.path, '', joined)
    const format = (await this.#detector.formatOf(file.path, content.head)) as StreamFormat<unknown>
    const { rows, traits, schema } = await readText(format, content, this.#stated)
    const expected = members.map((member) => member.schema).reduce((a, b) => mergeSchemas(a, b, 'string'))
    const isText = ({ fields }: Schema, index: number): boolean => fields[index]?.type.kind === 'string'
    const difference =
      members.map((member) => findDifference(condensed(traits), member.traits)).find(Boolean) ??
      (rows === members.reduce((sum, member) => sum + member.rows, 0) ? undefined : 'number of rows') ??
      (schema.fields.every((_, index) => isText(schema, index) === isText(expected, index)) ? undefined : 'types')
    if (difference !== undefined) throw new Unmergeable(`a reader would find a change in its ${difference}`)
    return {
      inputs: members.map((member) => member.file),
      extension,
      widened: [],
      async *write() {
        yield* compressed(joined(), compression)
        return rows
      },
    }
  }

  async *#join(members: readonly TextCandidate[]): AsyncGenerator<Uint8Array> {
    const lineEnd = members.find((member) => member.lineEnd)?.lineEnd ?? '\n'
    const prefixOf = ({ byteOrderMark, hasHeader, firstLine }: TextCandidate, end = ''): string =>
      byteOrderMark + (hasHeader ? firstLine + end : '')
    yield Buffer.from(prefixOf(members[0]!, lineEnd), 'latin1')
    for (const member of members) {
      const input = await openChecked(this.#fileSystem, member.file)
      try {
        const stored = await fileContent(input, member.file.version)
        const content = member.compression ? await decompressed(stored, member.compression, () => {}) : stored
        let lastByte = LINE_FEED
        for await (const chunk of content.open(prefixOf(member, member.lineEnd).length)) {
          lastByte = chunk.at(-1) ?? lastByte
          yield chunk
        }
        if (lastByte !== LINE_FEED) yield Buffer.from(lineEnd)
      } finally {
        await input.close()
      }
    }
  }
}
