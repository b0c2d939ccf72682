// Picks rows out of the arrays of a column, for a builder that has made room for them.

import { KiB, MiB } from '../base/units.js'
import { bytesOf, copyBytes, viewOf } from './byte-buffer.js'
import { type Column, type NumberArray, type ValueArray, wordsOf } from './column.js'
import { BINARY } from './gather-kernel.generated.js'
import { Kernel } from './kernel.js'

/** What kernels/records exports. */
interface GatherCalls {
  gatherFixed(values: number, widthBytes: number, rows: number, count: number, to: number): void
  gatherRuns(
    text: number,
    offsets: number,
    rows: number,
    count: number,
    to: number,
    roomBytes: number,
    ends: number,
    firstOffset: number,
  ): number
}

interface TextTarget {
  readonly length: number
  readonly offsets: Int32Array
  reserveBytes(count: number): Uint8Array
}

const MIN_KERNEL_ROWS = 128
const MAX_KERNEL_ROWS = 64 * KiB
// The kernel needs a copy of the whole source, which is worth this much for each row that it then picks.
const COPY_BYTES_PER_TEXT = 400
const COPY_BYTES_PER_NUMBER = 32
const MAX_TEXT_BYTES = 2 * MiB

const kernel = new Kernel<GatherCalls>(BINARY)

function suitsKernel(rows: Int32Array, sourceBytes: number, bytesPerRow: number): boolean {
  if (rows.length < MIN_KERNEL_ROWS || rows.length > MAX_KERNEL_ROWS) return false
  return sourceBytes <= Math.min(rows.length * bytesPerRow, MAX_TEXT_BYTES)
}

export function gatherFixed(source: ValueArray, rows: Int32Array, target: ValueArray, at: number): void {
  const width = source.BYTES_PER_ELEMENT
  if (suitsKernel(rows, source.byteLength, COPY_BYTES_PER_NUMBER)) {
    const space = kernel.open(source.byteLength + rows.length * (4 + width))
    const picked = space.take(rows.length * width)
    space.calls.gatherFixed(space.put(source), width, space.put(rows), rows.length, picked)
    bytesOf(target).set(space.bytesAt(picked, rows.length * width), at * width)
  } else if (width === 8) gatherPairs(wordsOf(source), rows, wordsOf(target), at)
  else gatherNumbers(source as NumberArray, rows, target as NumberArray, at)
}

export function gatherText(source: Column, rows: Int32Array, target: TextTarget): void {
  if (gatherTextInKernel(source, rows, target)) return
  const { offsets, length } = target
  const sourceOffsets = source.offsets
  // Four bytes at a time. The last move of a value may overshoot, into room that the next value or nothing will fill.
  const room = target.reserveBytes(textBytesOf(source, rows) + 3)
  const bytes = source.values as Uint8Array
  const from = viewOf(bytes)
  const to = viewOf(room)
  const lastSafeEnd = bytes.length - 3
  let at = offsets[length]!
  for (let index = 0; index < rows.length; index++) {
    const start = sourceOffsets[rows[index]!]!
    const end = sourceOffsets[rows[index]! + 1]!
    if (end > lastSafeEnd || end - start > 128) copyBytes(bytes, start, end, room, at)
    else
      for (let moved = 0; moved < end - start; moved += 4)
        to.setInt32(at + moved, from.getInt32(start + moved, true), true)
    at += end - start
    offsets[length + index + 1] = at
  }
}

export function textBytesOf({ offsets }: Column, rows: Int32Array): number {
  let sizeBytes = 0
  for (let index = 0; index < rows.length; index++) sizeBytes += offsets[rows[index]! + 1]! - offsets[rows[index]!]!
  return sizeBytes
}

function gatherTextInKernel(source: Column, rows: Int32Array, target: TextTarget): boolean {
  const { offsets, length } = source
  const sourceBytes = offsets[length]! - offsets[0]! + (length + 1) * 4
  if (!suitsKernel(rows, sourceBytes, COPY_BYTES_PER_TEXT)) return false
  const space = kernel.open(sourceBytes + rows.length * 8 + MAX_TEXT_BYTES)
  const [text, starts] = space.putColumn(source)
  const chosen = space.put(rows)
  const ends = space.take(rows.length * 4)
  const picked = space.take(MAX_TEXT_BYTES)
  const at = target.offsets[target.length]!
  const sizeBytes = space.calls.gatherRuns(text, starts, chosen, rows.length, picked, MAX_TEXT_BYTES, ends, at)
  if (sizeBytes < 0) return false
  target.reserveBytes(sizeBytes).set(space.bytesAt(picked, sizeBytes), at)
  target.offsets.set(space.wordsAt(ends, rows.length), target.length + 1)
  return true
}

function gatherNumbers(source: NumberArray, rows: Int32Array, target: NumberArray, at: number): void {
  for (let index = 0; index < rows.length; index++) target[at + index] = source[rows[index]!]!
}

function gatherPairs(source: Int32Array, rows: Int32Array, target: Int32Array, at: number): void {
  for (let index = 0, to = at * 2; index < rows.length; index++) {
    const from = rows[index]! * 2
    target[to++] = source[from]!
    target[to++] = source[from + 1]!
  }
}
