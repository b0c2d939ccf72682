import { excerpt, MalformedFileError } from '../../base/errors.js'
import type { FileStatus, FileSystem, InputFile } from '../../contracts/file-system.js'
import type { BulkFormat, BulkWriterFormat } from '../../contracts/format.js'
import type { Inspection, MetadataEntry, Traits } from '../../contracts/merger.js'
import { Unmergeable } from '../../contracts/merger.js'
import { mergeFiles } from '../../destinations/folder/merge-files.js'
import { openChecked } from '../../io/files.js'
import { ColumnBatch } from '../../records/batch.js'
import { type Schema, sameSchema } from '../../records/schema.js'
import { loadFormat } from '../../registry/formats.js'
import { fileContent } from '../../sources/files/content.js'
import { type Candidate, condensed, type Group, groupByTraits, type PlannedMerge } from './candidate.js'
import { KNOWN_METADATA } from './known-metadata.js'
import { describeWidening, widen } from './widening.js'

const WHOLE_FILE = { start: 0, end: Infinity }

type Format = BulkFormat<unknown> & BulkWriterFormat

export interface BulkOptions {
  readonly fileSystem: FileSystem
  readonly compression: string | undefined
  readonly keepMetadata: readonly string[]
}

export interface BulkCandidate extends Candidate, Pick<Inspection, 'codec' | 'footerEntries'> {
  readonly format: Format
  /** Only if the format's writer would store the file's rows as they are stored now. */
  readonly schema: Schema | undefined
  /** Of all the files that `unite` has put it with. */
  readonly widestSchema?: Schema | undefined
  readonly prefersRewriting: boolean
}

async function schemaOf(format: Format, input: InputFile): Promise<Schema> {
  // Ruling out every block leaves only the schema to read, where the format can skip blocks.
  for await (const { batch } of format.readFile(input, { ...WHOLE_FILE, mayMatch: () => false }))
    if (batch instanceof ColumnBatch) return batch.schema
  throw new Unmergeable('it states no schema')
}

/** Decodes every row, because one damaged block would make all of a merged file unreadable. */
async function countRows(format: Format, input: InputFile): Promise<number> {
  let rows = 0
  for await (const { batch } of format.readFile(input, WHOLE_FILE)) rows += batch.length
  return rows
}

function metadataTraits(metadata: readonly MetadataEntry[]): Traits {
  const keys = [...new Set(metadata.map(([key]) => key))].sort()
  const valuesOf = (key: string): string => JSON.stringify(metadata.filter(([other]) => other === key))
  return {
    'metadata keys': JSON.stringify(keys),
    ...Object.fromEntries(keys.map((key) => [`metadata ${JSON.stringify(key)}`, valuesOf(key)])),
  }
}

/** Inspects and merges Parquet, Avro, ORC and SequenceFiles. */
export class BulkFiles {
  readonly #options: BulkOptions

  constructor(options: BulkOptions) {
    this.#options = options
  }

  async inspect(file: FileStatus, input: InputFile, formatName: string): Promise<BulkCandidate> {
    const { compression, keepMetadata } = this.#options
    const format = (await loadFormat(formatName, { compression })) as Format
    if (format.loadMerger === undefined) throw new Unmergeable(`${formatName} files cannot be merged`)
    const schema = await schemaOf(format, input)
    const merger = await format.loadMerger()
    const { traits, metadata, hasOwnMetadata, rewriting, footerEntries, ...stored } = await merger.inspect(
      input,
      schema,
    )
    const unknown = metadata.find(([key]) => !KNOWN_METADATA.includes(key) && !keepMetadata.includes(key))
    if (unknown !== undefined && !hasOwnMetadata) {
      throw new Unmergeable(
        `its metadata ${excerpt(unknown[0])} may describe this file alone. If it holds for a merged file too, list it in \`keepMetadata\` (--keep-metadata)`,
      )
    }
    const rows = await countRows(format, input)
    const codec = compression ?? stored.codec
    const allTraits = {
      format: formatName,
      ...traits,
      ...metadataTraits(metadata),
      'codec (--compression sets one for all)': codec,
      // A reader picks the unit of INT96 and ORC timestamps by the years in a file, or only by those at its start.
      'range of timestamps or decimals': rows > 0 ? JSON.stringify(schema.fields) : undefined,
    }
    return {
      file,
      rows,
      traits: condensed(allTraits),
      format,
      codec,
      footerEntries: rewriting === 'preferred' ? 0 : footerEntries,
      schema: rewriting === 'never' ? undefined : schema,
      prefersRewriting: rewriting === 'preferred',
    }
  }

  /** Joins the groups that differ only by a schema that can be widened. */
  unite(groups: readonly Group<BulkCandidate>[]): BulkCandidate[][] {
    const unions: { schema: Schema | undefined; members: BulkCandidate[] }[] = []
    for (const { members } of groups) {
      const schema = members.every((member) => member.schema) ? members[0]!.schema : undefined
      const union =
        schema &&
        unions.find(
          (other) =>
            other.schema !== undefined &&
            other.members[0]!.format.name === members[0]!.format.name &&
            codecsOf([...other.members, ...members]).length <= 1 &&
            other.members.some((member) => !sameSchema(member.schema!, schema)) &&
            widen(other.schema, schema),
        )
      if (union === undefined) unions.push({ schema, members })
      else Object.assign(union, { schema: widen(union.schema!, schema!), members: [...union.members, ...members] })
    }
    return unions.map(({ schema, members }) => members.map((member) => ({ ...member, widestSchema: schema })))
  }

  /** Takes files of one group that `unite` has given. */
  async plan(members: readonly BulkCandidate[]): Promise<PlannedMerge> {
    const { format } = members[0]!
    const common = { inputs: members.map(({ file }) => file), extension: format.extension }
    const agree = groupByTraits(members).length === 1
    if (agree && !members.every((member) => member.prefersRewriting))
      return { ...common, widened: [], write: (path) => this.#copy(format, members, path) }
    const schema = (agree ? members[0]!.schema : members[0]!.widestSchema)!
    const merge = {
      fileSystem: this.#options.fileSystem,
      format: await loadFormat(format.name, { compression: codecsOf(members)[0] }),
      compression: undefined,
      strategy: undefined,
      schema,
      inputs: members,
    }
    const widened = members
      .map((member) => ({ path: member.file.path, change: describeWidening(member.schema!, schema) }))
      .filter(({ change }) => change !== '')
    return { ...common, widened, write: (path) => mergeFiles(merge, path) }
  }

  async *#copy(format: Format, members: readonly BulkCandidate[], path: string): AsyncGenerator<Uint8Array, number> {
    let rows = 0
    for await (const part of (await format.loadMerger!()).merge(this.#openEach(members), path)) {
      rows += part.rows
      if (part.bytes.length > 0) yield Buffer.concat(part.bytes)
    }
    const expected = members.reduce((sum, member) => sum + member.rows, 0)
    if (rows === expected) return rows
    const problem = `it would have ${rows} of the ${expected} rows of the files that it replaces`
    throw new MalformedFileError({ path, problem, remedy: 'Check those files; none of them has been deleted' })
  }

  async *#openEach(members: readonly BulkCandidate[]): AsyncGenerator<InputFile> {
    for (const { file } of members) {
      const input = await openChecked(this.#options.fileSystem, file)
      try {
        yield (await fileContent(input, file.version)).file!
      } finally {
        await input.close()
      }
    }
  }
}

function codecsOf(members: readonly BulkCandidate[]): string[] {
  return [...new Set(members.flatMap(({ codec }) => codec ?? []))]
}
