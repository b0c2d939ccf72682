import { warnOfUnknownOptions } from '../../src/base/usage.js'
import type { Encoder, EncoderFormat, ReadRequest, StreamFormat } from '../../src/contracts/format.js'
import { charsetWrapper, lineBreakOf, settingsOf, type TextWriteOptions } from '../printing/encoding.js'
import { readRecords, type Scanner, statedCharset } from './read-records.js'

/** What sets one format of text records apart from the others. */
export interface TextFormatParts<T> {
  readonly traits: Pick<StreamFormat<T> & EncoderFormat<T>, 'name' | 'extension' | 'splittable' | 'infersTypes'>
  readonly optionNames: readonly string[]
  createScanner(request: ReadRequest): Omit<Scanner<T>, 'first'>
  /** An encoder of UTF-8. */
  createEncoder(lineBreak: string): Encoder<T>
}

/** A format without a header or a schema, in the character set and with the line breaks that the options ask for. */
export function textFormat<T>(
  options: TextWriteOptions,
  parts: TextFormatParts<T>,
): StreamFormat<T> & EncoderFormat<T> {
  warnOfUnknownOptions(parts.traits.name, options, parts.optionNames)
  const charset = statedCharset(options)
  const lineBreak = lineBreakOf(options)
  const inCharset = charsetWrapper(options)
  return {
    ...parts.traits,
    settings: settingsOf(options),
    needsSchema: false,
    readStream: (input, request) =>
      readRecords<T>(input, request, charset, ({ offset }) => ({
        first: { offset, line: 1 },
        ...parts.createScanner(request),
      })),
    createEncoder: () => inCharset(parts.createEncoder(lineBreak)),
  }
}
