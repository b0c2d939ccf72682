import { optionNames } from '../../src/base/usage.js'
import type { EncoderFormat, StreamFormat } from '../../src/contracts/format.js'
import type { Row } from '../../src/records/schema.js'
import type { TextWriteOptions } from '../printing/encoding.js'
import { textFormat } from '../text-input/text-format.js'
import { encodeLines } from './encode-lines.js'
import { scanLineColumn, scanLines } from './scan-lines.js'

export interface TextFormatOptions extends TextWriteOptions {
  /** Read each line as a record `{ line }` instead of a string. This is faster, because no string is made. */
  readonly columnar?: boolean | undefined
}

type Both<T> = StreamFormat<T> & EncoderFormat<T>

const OPTION_NAMES = optionNames<TextFormatOptions>()('encoding bom lineEnding columnar')

/** Lines of text, without their line breaks. It writes strings, and records of exactly one column. */
export function text<T = { line: string }>(options: TextFormatOptions & { readonly columnar: true }): Both<T>
export function text<T extends string | Row = string>(options?: TextFormatOptions): Both<T>
export function text(options: TextFormatOptions = {}): Both<unknown> {
  return textFormat<unknown>(options, {
    traits: { name: 'text', extension: '.txt', splittable: true },
    optionNames: OPTION_NAMES,
    createScanner: () => ({
      overlongRemedy: 'If the file is not made of lines, read it with raw() (--from raw)',
      scan: options.columnar ? scanLineColumn : scanLines,
    }),
    createEncoder: (lineBreak) => ({ encode: (batch, out) => encodeLines(batch, out, lineBreak) }),
  })
}
