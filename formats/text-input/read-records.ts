import { isUtf8 } from 'node:buffer'
import { checkVersion, type Explanation, MalformedFileError, MalformedRecordError } from '../../src/base/errors.js'
import { KiB, MiB } from '../../src/base/units.js'
import type { BadRecord, ReadRequest, ReadResult, RecordOrigin, StreamInput } from '../../src/contracts/format.js'
import type { Batch } from '../../src/records/batch.js'
import { afterLineBreak, countLineBreaks, isLineBreak } from '../characters/ascii.js'
import { fromUtf8, parseCharset, UTF8 } from '../characters/charset.js'
import { type Block, TextWindow } from './window.js'

export const BATCH_BYTES = 1 * MiB
const POSITION_VERSION = 1

export interface TextOptions {
  /** The character set, such as `'windows-1252'`. Default: UTF-8. On reading, a byte-order mark wins. */
  readonly encoding?: string | undefined
}

/** Why a record cannot be read. */
export interface Fault extends Explanation {
  readonly column?: string | undefined
}

/** Where a record lies in a block, without its line break. */
export interface Extent {
  readonly start: number
  readonly end: number
}

/** A record that cannot be read. */
export interface Rejection extends Extent {
  readonly fault: Fault
}

/** How far a scan has come. */
export interface ScanProgress {
  readonly rejected: readonly Rejection[]
  /** The bytes and the line breaks that the scan has passed. */
  readonly consumedBytes: number
  readonly lines: number
  /** What a scanner needs to go on from here, if the offset is not enough. */
  readonly state?: string
  /** Why reading cannot go on past the consumed bytes. */
  readonly fatal?: Fault | undefined
}

export interface Scan<T> extends ScanProgress {
  readonly batch: Batch<T>
  /** Of the record that a row came from. Good until the next scan. */
  extentOf(row: number): Extent
}

export interface Scanner<T> {
  /** Where the first record starts, past any header. */
  readonly first: { readonly offset: number; readonly line: number }
  /** Records do not end with lines, so a block may end anywhere and the file cannot be split. */
  readonly ignoresLines?: boolean
  /** What to do about a record that is past the size limit. */
  readonly overlongRemedy: string
  /** For `onDetected`. A scan may add more. */
  readonly guesses?: Readonly<Record<string, string>>
  /** Reads the whole records of a block that start before `stop`. */
  scan(block: Block, stop: number, state: string | undefined): Scan<T>
  /** Moves to the first record that starts at or after `offset`. Default: to the first such line. */
  seekRecord?(offset: number): Promise<void>
}

type TextPosition = {
  readonly version: number
  readonly offsetBytes: number
  readonly line?: number
  readonly state?: string
}

export function statedCharset({ encoding }: TextOptions): string | undefined {
  return encoding === undefined ? undefined : parseCharset(encoding)
}

/** Tells for any record of a block whether it is valid UTF-8. One pass serves them all in a sound block. */
export function utf8Check({ bytes, length }: Block): (start: number, end: number) => boolean {
  const isSound = isUtf8(bytes.subarray(0, length))
  return (start, end) => isSound || isUtf8(bytes.subarray(start, end))
}

async function seekLine(window: TextWindow, offset: number): Promise<void> {
  await window.seek(offset - 1)
  for (;;) {
    await window.fill(64 * KiB)
    const { bytes, length } = window.lines()
    const at = bytes.subarray(0, length).findIndex(isLineBreak)
    if (at >= 0) return window.advance(afterLineBreak(bytes, at))
    if (window.isDrained) return window.advance(window.length)
    window.advance(window.length - 1)
  }
}

/** Places the records of the block at the window's start, whose first line is `firstLine` if that is known. */
function locator(
  window: TextWindow,
  { bytes }: Block,
  firstLine?: number,
): (extent: Extent) => RecordOrigin & { readonly raw: Uint8Array } {
  const { offset, charset } = window
  // Records are mostly asked for in order, so counting goes on from the last.
  let [counted, lineBreaks] = [0, 0]
  return ({ start, end }) => {
    if (start < counted) [counted, lineBreaks] = [0, 0]
    if (firstLine !== undefined) lineBreaks += countLineBreaks(bytes, counted, start)
    counted = start
    const text = Buffer.from(bytes.subarray(start, end))
    const raw = charset === UTF8 ? text : fromUtf8(text, charset)
    return { offsetBytes: offset + start, line: firstLine && firstLine + lineBreaks, raw }
  }
}

/** Reads one split of a text file. `prepare` gets the window at the first character, and gives up on an empty file. */
export async function* readRecords<T>(
  input: StreamInput,
  request: ReadRequest,
  charset: string | undefined,
  prepare: (window: TextWindow) => Scanner<T> | Promise<Scanner<T> | undefined>,
): AsyncIterable<ReadResult<T>> {
  const position = request.position as TextPosition | undefined
  if (position !== undefined) checkVersion('the read position', position?.version, POSITION_VERSION, input.path)
  const window = new TextWindow(input, request.growing === true)
  try {
    await window.open(charset)
    const isConverted = window.charset !== UTF8
    if (isConverted && position === undefined && (request.start > 0 || request.end <= 0)) return
    const scanner = await prepare(window)
    if (scanner === undefined) return
    let line: number | undefined
    if (position !== undefined && position.offsetBytes >= scanner.first.offset) {
      await window.seek(position.offsetBytes)
      line = position.line
    } else if (request.start <= scanner.first.offset) {
      await window.seek(scanner.first.offset)
      line = scanner.first.line
    } else {
      await (scanner.seekRecord?.(request.start) ?? seekLine(window, request.start))
    }
    const split = {
      end: isConverted || scanner.ignoresLines ? Number.POSITIVE_INFINITY : request.end,
      line,
      state: position?.state,
    }
    // A file without records still has its columns to tell.
    const always = position === undefined && request.start === 0
    const encoding = `${window.charset}${window.hasByteOrderMark ? ' with a byte-order mark' : ''}`
    let told = -1
    for await (const result of scanWindow(window, scanner, split, { always, live: request.live === true })) {
      const guesses = scanner.guesses ?? {}
      if (Object.keys(guesses).length > told) request.onDetected?.({ encoding, ...guesses })
      told = Object.keys(guesses).length
      yield result
    }
  } finally {
    await window.close()
  }
}

async function* scanWindow<T>(
  window: TextWindow,
  scanner: Scanner<T>,
  split: { readonly end: number; readonly line: number | undefined; readonly state: string | undefined },
  mode: { readonly always: boolean; readonly live: boolean },
): AsyncIterable<ReadResult<T>> {
  let { line, state } = split
  let owesResult = mode.always
  let leastBytes = 0
  while (owesResult || window.offset < split.end) {
    const stop = split.end - window.offset
    const sizeBytes = Math.max(leastBytes, Math.min(BATCH_BYTES, stop + 4 * KiB))
    if (!mode.live) await window.fill(sizeBytes)
    else if (leastBytes > 0) await window.fillWithAvailable(Math.max(sizeBytes, window.length + 1))
    const block = scanner.ignoresLines ? window.block() : window.lines()
    const scan = scanner.scan(block, Math.min(stop, block.length), state)
    if (scan.fatal !== undefined) {
      const place = {
        path: window.path,
        offsetBytes: window.offset + scan.consumedBytes,
        line: line && line + scan.lines,
      }
      throw new MalformedFileError({ ...scan.fatal, ...place })
    }
    if (scan.consumedBytes === 0 && !window.isDrained && stop > 0) {
      leastBytes = window.largerSize(line, scanner.overlongRemedy)
      continue
    }
    if (scan.consumedBytes === 0 && !owesResult) return
    const locate = locator(window, block, line)
    const bad = scan.rejected.map((rejection): BadRecord => {
      const { raw, ...place } = locate(rejection)
      return { error: new MalformedRecordError({ ...rejection.fault, ...place, path: window.path }), raw }
    })
    const offsetBytes = window.offset + Math.min(scan.consumedBytes, window.length)
    if (line !== undefined) line += scan.lines
    state = scan.state
    leastBytes = 0
    owesResult = false
    const position: TextPosition = {
      version: POSITION_VERSION,
      offsetBytes,
      ...(line !== undefined && { line }),
      ...(state !== undefined && { state }),
    }
    yield {
      batch: scan.batch,
      bad,
      position,
      offsetBytes: window.charset === UTF8 ? offsetBytes : window.inputOffset,
      originOf: (row) => locate(scan.extentOf(row)),
    }
    // Only now, because it overwrites the block.
    window.advance(scan.consumedBytes)
    if (window.isDrained && window.length === 0 && !scanner.ignoresLines) return
  }
}
