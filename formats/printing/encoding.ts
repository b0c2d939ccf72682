import { UsageError } from '../../src/base/errors.js'
import type { Json } from '../../src/base/json.js'
import type { Encoder } from '../../src/contracts/format.js'
import { type Batch, ColumnBatch } from '../../src/records/batch.js'
import { ByteBuffer } from '../../src/records/byte-buffer.js'
import { stringifyJson } from '../../src/records/json-text.js'
import { fromUtf8, isUnicode, UTF8 } from '../characters/charset.js'
import { statedCharset, type TextOptions } from '../text-input/read-records.js'
import { JsonPrinter } from './json-printer.js'
import type { Output } from './output.js'

export interface TextWriteOptions extends TextOptions {
  /** Start each file with a byte-order mark. Default: only in UTF-16 and UTF-32. */
  readonly bom?: boolean | undefined
  /** What ends the lines that are written. Default: `'lf'`. Readers take all three. */
  readonly lineEnding?: 'lf' | 'crlf' | 'cr' | undefined
}

export function checkChoice<T extends string>(
  option: string,
  value: T | undefined,
  choices: readonly T[],
): T | undefined {
  if (value === undefined || choices.includes(value)) return value
  const remedy = `Use one of ${choices.map((choice) => JSON.stringify(choice)).join(', ')}`
  throw new UsageError({ problem: `${option} is ${JSON.stringify(value)}`, remedy })
}

export function lineBreakOf({ lineEnding }: TextWriteOptions): string {
  return { lf: '\n', crlf: '\r\n', cr: '\r' }[checkChoice('the line ending', lineEnding, ['lf', 'crlf', 'cr']) ?? 'lf']
}

/** The options that are set, as plain data in a fixed order. */
export function settingsOf(options: object): Json {
  const entries = Object.entries(options).filter(([, value]) => value !== undefined)
  return Object.fromEntries(entries.sort(([a], [b]) => (a < b ? -1 : 1)))
}

/** Checks the options, and returns what makes an encoder of UTF-8 write their character set and byte-order mark. */
export function charsetWrapper(options: TextWriteOptions): <T>(encoder: Encoder<T>) => Encoder<T> {
  const charset = statedCharset(options) ?? UTF8
  const hasMark = options.bom ?? (charset !== UTF8 && isUnicode(charset))
  if (hasMark && !isUnicode(charset)) {
    throw new UsageError({ problem: `${charset} has no byte-order mark`, remedy: 'Leave out `bom` (--bom)' })
  }
  const convert = (out: ByteBuffer, write: (text: ByteBuffer) => void): void => {
    const text = charset === UTF8 ? out : new ByteBuffer()
    write(text)
    if (text !== out) out.writeBytes(fromUtf8(text.view(), charset))
  }
  return (encoder) => {
    if (charset === UTF8 && !hasMark) return encoder
    return {
      header: (out) =>
        convert(out, (text) => {
          if (hasMark) text.writeText('\ufeff')
          encoder.header?.(text)
        }),
      encode: (batch, out, rowsBefore) => convert(out, (text) => encoder.encode(batch, text, rowsBefore)),
      ...(encoder.footer && { footer: (out: ByteBuffer) => convert(out, (text) => encoder.footer?.(text)) }),
    }
  }
}

/** A function that writes one record of the batch as JSON. */
export function jsonRecords<T>(batch: Batch<T>, out: Output): (row: number) => void {
  if (!(batch instanceof ColumnBatch)) return (row) => out.writeText(stringifyJson(batch[row]))
  let printer: JsonPrinter | undefined
  return (row) => {
    printer ??= JsonPrinter.ofBatch(batch)
    printer.printJson(out, row)
  }
}
