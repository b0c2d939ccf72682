import { SchemaError } from '../../../src/base/errors.js'
import { type ByteBuffer, bytesOf } from '../../../src/records/byte-buffer.js'
import { type Column, type NumberArray, wordsOf } from '../../../src/records/column.js'
import { putResized } from '../../../src/records/decimal.js'
import { formatType } from '../../../src/records/schema-text.js'
import type { Bounds } from '../../statistics/bounds.js'
import { Physical } from '../constants.js'
import { Scratch } from '../kernel.js'
import { ByteValues } from './byte-values.js'
import type { Leaf } from './layout.js'
import { writeBits } from './rle.js'
import type { Values } from './values.js'
import { WordValues } from './word-values.js'

const wordScratch = new Scratch<Int32Array>(Int32Array)
const byteScratch = new Scratch<Uint8Array>(Uint8Array)

/** The given rows of a column, or all of them, as the leaf stores them. Good until the next call. */
export function physicalValues(leaf: Leaf, column: Column, rows: Int32Array | undefined): Values {
  const { kind } = leaf.type
  const count = (rows ?? column).length
  if (count === 0) return new FlagValues(new Uint8Array(0))
  if (kind === 'decimal') return decimalValues(leaf, column, rows, count)
  if (leaf.physical === Physical.bytes || leaf.physical === Physical.fixed) {
    const bytesKind = kind === 'uuid' ? 'fixed' : kind === 'binary' ? 'binary' : 'text'
    return ByteValues.of(column.values as Uint8Array, offsetsOf(column, rows), bytesKind)
  }
  if (kind === 'boolean') {
    const flags = column.values as Uint8Array
    return new FlagValues(rows ? gatherNumbers(flags, rows, byteScratch.take(count)) : flags.subarray(0, count))
  }
  const width = leaf.physical === Physical.int64 || leaf.physical === Physical.double ? 2 : 1
  const order = kind.startsWith('float') ? 'float' : kind.startsWith('uint') ? 'unsigned' : 'signed'
  if (column.values.BYTES_PER_ELEMENT !== width * 4) return WordValues.of(asWords(leaf, column, rows, count), 1, order)
  return WordValues.of(wordsOf(column.values.subarray(0, rows ? rows.at(-1)! + 1 : count)), width, order, rows)
}

/** Numbers that are narrower or wider than the word that each takes in the file. */
function asWords(leaf: Leaf, { values }: Column, rows: Int32Array | undefined, count: number): Int32Array {
  if (values.BYTES_PER_ELEMENT < 4) return gatherNumbers(values as NumberArray, rows, wordScratch.take(count))
  const words = wordsOf(values)
  // Times in milliseconds take 32 bits in the file.
  const narrowed = wordScratch.take(count)
  for (let index = 0; index < count; index++) {
    const at = (rows ? rows[index]! : index) * 2
    if (words[at + 1] !== words[at]! >> 31) throw overflow(leaf)
    narrowed[index] = words[at]!
  }
  return narrowed
}

function gatherNumbers<T extends NumberArray>(values: NumberArray, rows: Int32Array | undefined, target: T): T {
  if (rows === undefined) target.set(values.subarray(0, target.length))
  else for (let index = 0; index < rows.length; index++) target[index] = values[rows[index]!]!
  return target
}

/** Nulls have empty ranges, so the values still lie one after another without them. */
function offsetsOf({ offsets, length }: Column, rows: Int32Array | undefined): Int32Array {
  if (rows === undefined) return offsets.subarray(0, length + 1)
  const dense = wordScratch.take(rows.length + 1)
  dense[0] = offsets[rows[0]!]!
  for (let index = 0; index < rows.length; index++) {
    if (offsets[rows[index]!] !== dense[index])
      throw new Error('A null in a column batch has a range that is not empty')
    dense[index + 1] = offsets[rows[index]! + 1]!
  }
  return dense
}

function decimalValues(leaf: Leaf, { values, offsets }: Column, rows: Int32Array | undefined, count: number): Values {
  const width = leaf.widthBytes ?? (leaf.physical === Physical.int32 ? 4 : 8)
  const words = wordScratch.take(leaf.widthBytes === undefined ? (count * width) / 4 : count + 1)
  const bytes = leaf.widthBytes === undefined ? bytesOf(words) : byteScratch.take(count * width)
  for (let index = 0; index < count; index++) {
    const row = rows ? rows[index]! : index
    if (!putResized(values as Uint8Array, offsets[row]!, offsets[row + 1]!, bytes, index * width, width))
      throw overflow(leaf)
  }
  if (leaf.widthBytes !== undefined) {
    for (let index = 0; index <= count; index++) words[index] = index * width
    return ByteValues.of(bytes, words, 'decimal')
  }
  const buffer = Buffer.from(bytes.buffer, bytes.byteOffset, bytes.length)
  if (width === 4) buffer.swap32()
  else buffer.swap64()
  return WordValues.of(words, width / 4, 'signed')
}

function overflow({ path, type }: Leaf): SchemaError {
  const remedy = 'Declare a type that holds it in the schema (--schema)'
  return new SchemaError({ column: path.join('.'), problem: `a value is too large for ${formatType(type)}`, remedy })
}

class FlagValues implements Values {
  readonly count: number
  readonly plainBytes: number
  readonly #flags: Uint8Array

  constructor(flags: Uint8Array) {
    this.count = flags.length
    this.plainBytes = Math.ceil(flags.length / 8)
    this.#flags = flags
  }

  endWithin(start: number, budgetBytes: number): number {
    return Math.min(this.count, start + budgetBytes * 8)
  }

  writePlain(out: ByteBuffer, start: number, end: number): void {
    writeBits(out, this.#flags.subarray(start, end))
  }

  toDictionary(): undefined {
    return undefined
  }

  bounds(): Bounds | undefined {
    if (this.count === 0) return undefined
    return { min: Uint8Array.of(this.#flags.includes(0) ? 0 : 1), max: Uint8Array.of(this.#flags.includes(1) ? 1 : 0) }
  }
}
