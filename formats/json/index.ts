import { optionNames } from '../../src/base/usage.js'
import type { EncoderFormat, StreamFormat } from '../../src/contracts/format.js'
import type { Row } from '../../src/records/schema.js'
import { type JsonReadOptions, JsonTable } from '../json-parsing/table.js'
import { jsonRecords, type TextWriteOptions } from '../printing/encoding.js'
import { Output } from '../printing/output.js'
import { textFormat } from '../text-input/text-format.js'
import { findEnd, scanDocument } from './scan-document.js'

export interface JsonOptions extends JsonReadOptions, TextWriteOptions {}

const OPTION_NAMES = optionNames<JsonOptions>()('encoding bom lineEnding valueColumn asWritten')

/** A JSON array of records, streamed. It also reads objects that follow one another, indented or not. */
export function json<T = Row>(options: JsonOptions = {}): StreamFormat<T> & EncoderFormat<T> {
  return textFormat<T>(options, {
    traits: { name: 'json', extension: '.json', splittable: false, infersTypes: true },
    optionNames: OPTION_NAMES,
    createScanner(request) {
      const table = new JsonTable(request, options, true)
      return {
        ignoresLines: true,
        overlongRemedy: 'Put the array of records at the top of the file, or look for a bracket that never closes',
        scan: (block, stop, state) =>
          table.read(
            block,
            stop,
            (settledStop) => scanDocument(table, block, settledStop, state),
            (start) => ({ start, end: findEnd(block, start) }),
          ),
      }
    },
    createEncoder: (lineBreak) => ({
      header: (out) => out.writeText('['),
      encode(batch, buffer, rowsBefore): void {
        const out = new Output(buffer)
        const print = jsonRecords(batch, out)
        for (let row = 0; row < batch.length; row++) {
          if (rowsBefore + row > 0) out.writeAscii(',')
          out.writeAscii(lineBreak)
          print(row)
        }
        out.finish()
      },
      footer: (out) => out.writeText(`${lineBreak}]${lineBreak}`),
    }),
  })
}
