import { Kernel, type Workspace } from '../../src/records/kernel.js'
import type { Block } from '../text-input/window.js'
import { BINARY } from './kernel.generated.js'

/** The kinds of column that `fillFixed` takes. */
export const FIXED_KINDS = { int64: 0, float64: 1, boolean: 2, date: 3, instant: 4, localTimestamp: 5 } as const

/** What kernels/text exports. */
interface TextCalls {
  reached(): number
  splitCsv(
    at: number,
    stop: number,
    row: number,
    maxRows: number,
    cells: number,
    starts: number,
    width: number,
    delimiter: number,
    quote: number,
    comment: number,
  ): number
  findOddQuote(start: number, stop: number, delimiter: number, quote: number): number
  parseJsonLines(at: number, stop: number, root: number, maxRows: number, capacity: number): number
  fillFixed(
    cells: number,
    strideBytes: number,
    count: number,
    tag: number,
    valid: number,
    values: number,
    widthBytes: number,
    kind: number,
    detail: number,
    hasNullMarkers: boolean,
  ): number
  fillText(
    cells: number,
    strideBytes: number,
    count: number,
    tag: number,
    valid: number,
    text: number,
    ends: number,
    firstOffset: number,
    quote: number,
    escaper: number,
  ): number
  printRows(
    columns: number,
    count: number,
    row: number,
    rows: number,
    out: number,
    delimiter: number,
    quote: number,
    comment: number,
  ): number
  splitLines(stop: number, text: number, ends: number): number
  joinLines(offsets: number, count: number, to: number, lineBreak: number, lineBreakBytes: number): void
}

export type TextSpace = Workspace<TextCalls>

/** A column is converted this many rows at a time, which bounds the memory that it takes here. */
export const ROWS_PER_FILL = 16_384
// A cell, a value and a flag.
const FILL_BYTES = ROWS_PER_FILL * 17

const kernel = new Kernel<TextCalls>(BINARY)
let last: { readonly block: Block; readonly space: TextSpace; readonly top: number } | undefined

/** A workspace that starts with a copy of the text. */
export function stageText(text: Uint8Array, roomBytes: number): TextSpace {
  const space = kernel.open(text.length + roomBytes)
  last = undefined
  space.bytes[space.put(text) + text.length] = 0
  return space
}

/**
 * A workspace that holds the block, and `keptBytes` at `kept` for as long as the block is being read. One serves the
 * whole thread, so nothing may be awaited while it is in use.
 */
export function stageBlock(block: Block, keptBytes: number): { readonly space: TextSpace; readonly kept: number } {
  const space = stageText(block.bytes.subarray(0, block.length), keptBytes + block.length + FILL_BYTES)
  const kept = space.take(keptBytes)
  last = { block, space, top: space.top }
  return { space, kept }
}

/** The workspace that holds the block, with room to convert one of its columns. */
export function spaceToFill(block: Block): TextSpace {
  if (last?.block !== block) return stageBlock(block, 0).space
  last.space.top = last.top
  return last.space
}
