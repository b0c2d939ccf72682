import { excerpt, UsageError } from '../base/errors.js'
import { suggest } from '../base/usage.js'
import type { InputFile } from '../contracts/file-system.js'
import type { ArchiveEntry, Compression, ReadFormat, WriteFormat } from '../contracts/format.js'
import { COMPRESSIONS } from './compressions.js'

export type FormatOptions = Readonly<Record<string, unknown>>
export type AnyFormat = ReadFormat<unknown> & WriteFormat<unknown>

export interface FormatEntry {
  readonly name: string
  /** In lower case, with the dot. */
  readonly extensions: readonly string[]
  /** The first bytes of every file, in a binary format that compresses its own blocks. */
  readonly magic?: string
  load(): Promise<(options: never) => unknown>
}

export const FORMATS: readonly FormatEntry[] = [
  { name: 'csv', extensions: ['.csv'], load: async () => (await import('../../formats/csv/index.js')).csv },
  { name: 'tsv', extensions: ['.tsv', '.tab'], load: async () => (await import('../../formats/csv/index.js')).tsv },
  {
    name: 'jsonl',
    extensions: ['.jsonl', '.ndjson'],
    load: async () => (await import('../../formats/jsonl/index.js')).jsonl,
  },
  { name: 'json', extensions: ['.json'], load: async () => (await import('../../formats/json/index.js')).json },
  { name: 'text', extensions: ['.log', '.text'], load: async () => (await import('../../formats/text/index.js')).text },
  { name: 'raw', extensions: [], load: async () => (await import('../../formats/raw/index.js')).raw },
  {
    name: 'parquet',
    extensions: ['.parquet', '.parq', '.pq'],
    magic: 'PAR1',
    load: async () => (await import('../../formats/parquet/index.js')).parquet,
  },
  {
    name: 'avro',
    extensions: ['.avro'],
    magic: 'Obj\x01',
    load: async () => (await import('../../formats/avro/index.js')).avro,
  },
  {
    name: 'orc',
    extensions: ['.orc'],
    magic: 'ORC',
    load: async () => (await import('../../formats/orc/index.js')).orc,
  },
  {
    name: 'sequence',
    extensions: ['.seq'],
    magic: 'SEQ\x06',
    load: async () => (await import('../../formats/sequence/index.js')).sequence,
  },
  {
    name: 'debezium-json',
    extensions: [],
    load: async () => (await import('../../formats/debezium-json/index.js')).debeziumJson,
  },
  {
    name: 'canal-json',
    extensions: [],
    load: async () => (await import('../../formats/canal-json/index.js')).canalJson,
  },
]

interface NamedEntry {
  readonly name: string
  readonly extensions: readonly string[]
}

/** An extension counts as a name too: `ndjson`, `gz`. */
function findEntry<Entry extends NamedEntry>(entries: readonly Entry[], what: string, name: string): Entry {
  const wanted = name.toLowerCase()
  const entry = entries.find((candidate) => candidate.name === wanted || candidate.extensions.includes(`.${wanted}`))
  if (entry !== undefined) return entry
  const remedy = suggest(
    name,
    entries.map((candidate) => candidate.name),
  )
  throw new UsageError({ problem: `there is no ${what} ${excerpt(name)}`, remedy })
}

export function formatEntry(name: string): FormatEntry {
  return findEntry(FORMATS, 'format', name)
}

export async function loadFormat(name: string, options: FormatOptions = {}): Promise<AnyFormat> {
  return (await formatEntry(name).load())(options as never) as AnyFormat
}

/** Undefined for `none`. */
export async function loadCompression(compression: string | Compression | undefined): Promise<Compression | undefined> {
  if (typeof compression !== 'string') return compression
  return compression === 'none' ? undefined : findEntry(COMPRESSIONS, 'compression for text files', compression).load()
}

/** What a text file looks like from its first bytes. Undefined if it is not text. */
export async function sniffText(head: Uint8Array): Promise<string | undefined> {
  return (await import('../../formats/text-input/sniff.js')).sniffTextFormat(head)
}

export async function openArchive(file: InputFile): Promise<ArchiveEntry[]> {
  return (await import('../../formats/compression/zip.js')).openZip(file)
}
