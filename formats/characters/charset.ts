import { createRequire } from 'node:module'
import type Iconv from 'iconv-lite'
import { excerpt, MalformedFileError, SchemaError, UsageError } from '../../src/base/errors.js'
import { asBuffer } from '../../src/records/byte-buffer.js'

export const UTF8 = 'utf-8'

const BYTE_ORDER_MARKS: readonly (readonly [charset: string, mark: readonly number[]])[] = [
  [UTF8, [0xef, 0xbb, 0xbf]],
  ['utf-32le', [0xff, 0xfe, 0, 0]],
  ['utf-32be', [0, 0, 0xfe, 0xff]],
  ['utf-16le', [0xff, 0xfe]],
  ['utf-16be', [0xfe, 0xff]],
]

/** How many bytes `detectCharset` looks at. */
export const CHARSET_HEAD_BYTES = 4

export const NOT_UTF8 = {
  problem: 'the text is not valid UTF-8',
  remedy: "Name the file's character set with `encoding` (--encoding), such as windows-1252, shift_jis or gbk",
} as const

let library: typeof Iconv | undefined

// Its tables take long to load, and UTF-8 does not need them.
function iconv(): typeof Iconv {
  library ??= createRequire(import.meta.url)('iconv-lite') as typeof Iconv
  return library
}

export function isUnicode(charset: string): boolean {
  return charset.startsWith('utf-')
}

/** Checks the name of a character set and gives Unicode's encodings one spelling each. */
export function parseCharset(name: string): string {
  const lower = String(name).trim().toLowerCase()
  const unicode = /^utf[-_]?(8|16|32)[-_]?(le|be|sig|bom)?$/.exec(lower)
  if (unicode !== null) return unicode[1] === '8' ? UTF8 : `utf-${unicode[1]}${unicode[2] === 'be' ? 'be' : 'le'}`
  if (!/^(base64|hex|utf.?7.*)$/.test(lower) && iconv().encodingExists(lower)) return lower
  throw new UsageError({
    problem: `${excerpt(String(name))} is not a known character set`,
    remedy: 'Give a name such as utf-8, utf-16le, windows-1252, iso-8859-2, shift_jis or gbk',
  })
}

/** A byte-order mark wins over `stated`, so that one option serves a folder of mixed files. */
export function detectCharset(head: Uint8Array, stated?: string): { charset: string; markBytes: number } {
  for (const [charset, mark] of BYTE_ORDER_MARKS) {
    if (head[0] === mark[0] && mark.every((byte, index) => head[index] === byte))
      return { charset, markBytes: mark.length }
  }
  if (stated !== undefined || head.length < CHARSET_HEAD_BYTES) return { charset: stated ?? UTF8, markBytes: 0 }
  // Without a mark, UTF-16 shows in the zero half of its first two characters.
  const isLatin = (high: number, low: number): boolean => head[high] === 0 && head[low]! >= 0x09
  if (isLatin(1, 0) && isLatin(3, 2)) return { charset: 'utf-16le', markBytes: 0 }
  return { charset: isLatin(0, 1) && isLatin(2, 3) ? 'utf-16be' : UTF8, markBytes: 0 }
}

/** The same text as UTF-8, without its byte-order mark. Bytes that stand for no character are an error. */
export async function* toUtf8(
  chunks: AsyncIterable<Uint8Array>,
  file: { readonly path: string; readonly charset: string; readonly growing: boolean },
): AsyncIterable<Uint8Array> {
  const { path, charset, growing } = file
  const decoder = iconv().getDecoder(charset)
  const holdsReplacement = isUnicode(charset) || charset === 'gb18030'
  const unitBytes = charset.startsWith('utf-16') ? 2 : charset.startsWith('utf-32') ? 4 : 1
  const invalid = (): MalformedFileError =>
    new MalformedFileError({
      path,
      problem: `the text is not valid ${charset}, or is cut short`,
      remedy: NOT_UTF8.remedy,
    })
  const encode = (text: string): Uint8Array => {
    if (!text.isWellFormed() || (!holdsReplacement && text.includes('\ufffd'))) throw invalid()
    return Buffer.from(text)
  }
  let halfPair = ''
  let sizeBytes = 0
  for await (const chunk of chunks) {
    const text = halfPair + decoder.write(asBuffer(chunk))
    halfPair = /[\ud800-\udbff]/.test(text.slice(-1)) ? text.slice(-1) : ''
    sizeBytes += chunk.length
    yield encode(text.slice(0, text.length - halfPair.length))
  }
  if (growing) return
  if (sizeBytes % unitBytes !== 0) throw invalid()
  yield encode(halfPair + (decoder.end() ?? ''))
}

/** UTF-8 in another character set. A character that the set lacks is an error. */
export function fromUtf8(bytes: Buffer, charset: string): Buffer {
  const text = bytes.toString()
  const readsBack = (original: string, encoded: Buffer): boolean =>
    iconv().decode(encoded, charset, { stripBOM: false }) === original
  const encoded = iconv().encode(text, charset)
  if (isUnicode(charset) || readsBack(text, encoded)) return encoded
  const lacking = [...new Set(text)].find((character) => !readsBack(character, iconv().encode(character, charset)))
  throw new SchemaError({
    problem: `${charset} has no character ${excerpt(lacking ?? text)}`,
    remedy: 'Write UTF-8, or choose another `encoding` (--out-encoding)',
  })
}
