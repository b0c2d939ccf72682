import { optionNames } from '../../src/base/usage.js'
import type { EncoderFormat, StreamFormat } from '../../src/contracts/format.js'
import { type JoinedRead, withJoinedRead } from '../../src/io/joined-read.js'
import { ColumnBatch } from '../../src/records/batch.js'
import type { Row } from '../../src/records/schema.js'
import { collectLines, OVERLONG_LINE } from '../json-parsing/lines.js'
import { type JsonReadOptions, JsonTable } from '../json-parsing/table.js'
import { jsonRecords, type TextWriteOptions } from '../printing/encoding.js'
import { memberPrefix } from '../printing/json-printer.js'
import { Output } from '../printing/output.js'
import { printRows } from '../printing/print-rows.js'
import { joinTexts, rowsOfFiles, utf8Texts } from '../text-input/joined-text.js'
import { type Scan, statedCharset } from '../text-input/read-records.js'
import { textFormat } from '../text-input/text-format.js'
import type { Block } from '../text-input/window.js'

export interface JsonlOptions extends JsonReadOptions, TextWriteOptions {}

function scanLines(table: JsonTable, block: Block, stop: number): Scan<never> {
  return table.read(block, stop, (settledStop) => collectLines(table, block, settledStop))
}

const OPTION_NAMES = optionNames<JsonlOptions>()('encoding bom lineEnding valueColumn asWritten')

/** JSON Lines: one record on each line. */
export function jsonl<T = Row>(options: JsonlOptions = {}): StreamFormat<T> & EncoderFormat<T> {
  const format = textFormat<T>(options, {
    traits: { name: 'jsonl', extension: '.jsonl', splittable: true, infersTypes: true },
    optionNames: OPTION_NAMES,
    createScanner(request) {
      const table = new JsonTable(request, options, false)
      return { overlongRemedy: OVERLONG_LINE, scan: (block, stop) => scanLines(table, block, stop) }
    },
    createEncoder: (lineBreak) => ({
      encode(batch, buffer): void {
        const out = new Output(buffer)
        const print = jsonRecords(batch, out)
        const printLine = (row: number): void => {
          print(row)
          out.writeAscii(lineBreak)
        }
        if (batch instanceof ColumnBatch) {
          const separators = [...batch.schema.fields.map(memberPrefix), `}${lineBreak}`]
          printRows(batch, out, { separators, dialect: undefined }, printLine)
        } else for (let row = 0; row < batch.length; row++) printLine(row)
        out.finish()
      },
    }),
  })
  const charset = statedCharset(options)
  const readJoined: JoinedRead = (files, request) => {
    const texts = utf8Texts(files, charset)
    if (texts === undefined || options.asWritten) return undefined
    const joined = joinTexts(texts)
    const table = new JsonTable(request, options, false)
    return rowsOfFiles(files, joined, scanLines(table, joined.block, joined.block.length), table.recordStarts())
  }
  return { ...format, readStream: withJoinedRead(format.readStream, readJoined) }
}
