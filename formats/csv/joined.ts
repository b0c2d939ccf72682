import type { ReadRequest } from '../../src/contracts/format.js'
import type { JoinedBatch } from '../../src/io/joined-read.js'
import { isLineBreak } from '../characters/ascii.js'
import { joinTexts, rowsOfFiles } from '../text-input/joined-text.js'
import { worthALook } from './guess-styles.js'
import { sharedLayout } from './layout.js'
import type { CsvOptions, StatedDialect } from './options.js'
import { CsvScanner } from './scanner.js'

/** Reads files that have the same plain header, and nothing in their records that would be guessed at file by file. */
export function readJoinedCsv(
  files: readonly Uint8Array[],
  texts: readonly Uint8Array[],
  request: ReadRequest,
  dialect: StatedDialect,
  options: CsvOptions,
): JoinedBatch | undefined {
  const layout = sharedLayout(joinTexts(texts.slice(0, 1)).block, request, dialect, options)
  if (layout === undefined) return undefined
  const header = Buffer.from(texts[0]!.subarray(0, layout.first.offset))
  const hasHeader = (text: Uint8Array): boolean =>
    text.length >= header.length && header.compare(text, 0, header.length) === 0
  if (!isLineBreak(header.at(-1)) || !texts.every(hasHeader)) return undefined
  const joined = joinTexts(texts.map((text) => text.subarray(header.length)))
  const { block } = joined
  if (worthALook(block.bytes.toString('latin1', 0, block.length), layout.dialect.delimiter)) return undefined
  const scanner = new CsvScanner(layout, request, options)
  const scan = scanner.scan(block, block.length)
  const hasWarnings = Object.keys(layout.guesses).some((key) => key.startsWith('warning'))
  return hasWarnings ? undefined : rowsOfFiles(files, joined, scan, (row) => scanner.starts[row]!)
}
