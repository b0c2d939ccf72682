import { MalformedFileError } from '../../base/errors.js'
import type { Compression, ReadFormat } from '../../contracts/format.js'
import { COMPRESSIONS, type CompressionEntry } from '../../registry/compressions.js'
import {
  FORMATS,
  type FormatEntry,
  type FormatOptions,
  formatEntry,
  loadCompression,
  loadFormat,
  sniffText,
} from '../../registry/formats.js'
import { logNameOf } from './follow/log-names.js'

export interface DetectionOptions<T> {
  readonly format?: ReadFormat<T> | string | undefined
  readonly formatOptions?: Readonly<Record<string, FormatOptions>> | undefined
  readonly compression?: Compression | string | undefined
  readonly onChange?: string | undefined
}

interface Named {
  readonly codec: CompressionEntry | undefined
  readonly format: FormatEntry | undefined
}

let lastName: { readonly ending: string; readonly named: Named } | undefined

function byName(path: string): Named {
  const dotAt = path.indexOf('.', path.lastIndexOf('/') + 1)
  const ending = dotAt < 0 ? '' : path.slice(dotAt)
  if (lastName?.ending === ending) return lastName.named
  const extensions = ending.toLowerCase().match(/\.[^.]*/g) ?? []
  const codec = COMPRESSIONS.find((entry) => entry.extensions.includes(extensions.at(-1)!))
  const format = FORMATS.find((entry) => entry.extensions.includes(extensions.at(codec ? -2 : -1)!))
  lastName = { ending, named: { codec, format } }
  return lastName.named
}

function startsWith(head: Uint8Array, magic: string): boolean {
  for (let index = 0; index < magic.length; index++) if (head[index] !== magic.charCodeAt(index)) return false
  return true
}

/** Finds each file's format and compression. The content counts for more than the name. */
export class FormatDetector<T> {
  readonly #options: DetectionOptions<T>
  readonly #loaded = new Map<string, Promise<ReadFormat<T>>>()

  constructor(options: DetectionOptions<T>) {
    this.#options = options
  }

  /** By the name alone. A file that turns out otherwise is read whole by its first split. */
  async isSplittable(path: string): Promise<boolean> {
    const { codec, format } = byName(path)
    const given = this.#options.format ?? format?.name
    return codec === undefined && given !== undefined && (await this.load(given)).splittable
  }

  /** Whether bytes added to the end of such a file are more records. */
  async isAppendable(path: string): Promise<boolean> {
    const { codec, format } = byName(path)
    const given = this.#options.format ?? format?.name ?? 'text'
    return codec === undefined && !/\.zip$/i.test(path) && 'readStream' in (await this.load(given))
  }

  /** The format that the options or the name lead one to expect, unless the file seems to be compressed. */
  expectedFormat(path: string): ReadFormat<T> | string | undefined {
    const { codec, format } = byName(path)
    if (codec !== undefined || (this.#options.compression ?? 'none') !== 'none') return undefined
    return this.#options.format ?? (format?.name === 'json' ? 'jsonl' : format?.name)
  }

  /** Whether a file starts like no archive, codec or binary format. */
  isPlain(head: Uint8Array): boolean {
    if (this.isArchive(head) || COMPRESSIONS.some((entry) => entry.matches(head))) return false
    return !FORMATS.some(({ magic }) => magic && startsWith(head, magic))
  }

  /** Whether a plain file is of its expected format, whatever it holds. */
  trustsName(path: string): boolean {
    return this.#options.format !== undefined || !['json', 'text'].includes(byName(path).format?.name ?? 'text')
  }

  isArchive(head: Uint8Array): boolean {
    return this.#mayBeCompressed() && (startsWith(head, 'PK\x03\x04') || startsWith(head, 'PK\x05\x06'))
  }

  async compressionOf(path: string, head: Uint8Array): Promise<Compression | undefined> {
    if (!this.#mayBeCompressed()) return loadCompression(this.#options.compression)
    const proven = COMPRESSIONS.find((entry) => entry.matches(head))
    const { codec, format } = byName(path)
    if (proven !== undefined || codec === undefined) return proven?.load()
    // Browsers and stores unpack files and keep the name. Anything else, even nothing, is for the codec to judge.
    const isUnpacked =
      FORMATS.some(({ magic }) => magic && startsWith(head, magic)) ||
      (head.length >= 8 && format && (await sniffText(head)))
    return isUnpacked ? undefined : codec.load()
  }

  /** `head` is the start of the decompressed content. */
  async formatOf(path: string, head: Uint8Array): Promise<ReadFormat<T>> {
    if (this.#options.format !== undefined) return this.load(this.#options.format)
    // A followed log must keep its format when it is rotated.
    const named = byName(this.#options.onChange === 'follow' ? logNameOf(path) : path).format
    const proven = FORMATS.find(({ magic }) => magic && startsWith(head, magic))
    // A text file can start with ORC or PAR1 too.
    if (proven !== undefined && (proven === named || (await sniffText(head)) === undefined))
      return this.load(proven.name)
    if (named !== undefined && named.name !== 'json' && named.name !== 'text') return this.load(named.name)
    const sniffed = head.length === 0 ? 'jsonl' : await sniffText(head)
    if (named !== undefined) return this.load(sniffed === 'jsonl' ? sniffed : named.name)
    if (sniffed !== undefined) return this.load(sniffed)
    const remedy = 'Name it with --from (format), or leave the file out with a glob'
    throw new MalformedFileError({ path, problem: 'its name and content match no known format', remedy })
  }

  #mayBeCompressed(): boolean {
    const { format, compression } = this.#options
    return compression === undefined && (typeof format === 'object' ? format.name : format) !== 'raw'
  }

  async load(format: ReadFormat<T> | string): Promise<ReadFormat<T>> {
    if (typeof format !== 'string') return format
    const { name } = formatEntry(format)
    if (!this.#loaded.has(name))
      this.#loaded.set(name, loadFormat(name, this.#options.formatOptions?.[name]) as Promise<ReadFormat<T>>)
    return this.#loaded.get(name)!
  }
}

/** Passes on the warnings among a reader's guesses, each once, with the first file that it was about. */
export function warningsOf(
  warn: (message: string) => void,
): (path: string, guesses: Readonly<Record<string, string>>) => void {
  const seen = new Set<string>()
  return (path, guesses) => {
    for (const [key, text] of Object.entries(guesses)) {
      if (!key.startsWith('warning') || seen.has(text) || seen.size >= 1000) continue
      seen.add(text)
      warn(`${path}: ${text}`)
    }
  }
}
