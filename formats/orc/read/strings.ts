import { viewOf } from '../../../src/records/byte-buffer.js'
import { type Column, makeColumn } from '../../../src/records/column.js'
import type { DataType } from '../../../src/records/schema.js'
import { copyRun } from '../../binary/byte-cursor.js'
import { checkSize, Damage } from '../../binary/damage.js'
import { checkText } from '../../binary/text.js'
import { StreamKind } from '../constants.js'
import { outOfRange } from '../stream.js'
import type { OrcType } from '../types.js'
import { readInPieces, readOffsets } from './pieces.js'
import type { ReadColumn } from './scalars.js'
import type { Stripe } from './stripe.js'

const UUID_BYTES = 16

function direct(stripe: Stripe, type: OrcType, target: DataType, kind: number): ReadColumn {
  const lengths = stripe.integers(type, StreamKind.length, 'unsigned')
  const data = stripe.stream(type, kind)
  return (count) => {
    const offsets = readOffsets(lengths, count)
    if (target.kind === 'uuid' && offsets.some((offset, index) => offset !== index * UUID_BYTES)) throw outOfRange()
    // A copy, so that a batch does not keep the whole stripe alive.
    const column = makeColumn(target, count, { offsets, values: data.take(offsets[count]!).slice() })
    checkText(column)
    return column
  }
}

function lookUp(dictionary: Column, indexWords: Int32Array): Column {
  const count = indexWords.length / 2
  const starts = dictionary.offsets
  const offsets = new Int32Array(count + 1)
  let sizeBytes = 0
  for (let row = 0; row < count; row++) {
    const entry = indexWords[row * 2]!
    if (entry >>> 0 >= dictionary.length || indexWords[row * 2 + 1] !== 0)
      throw new Damage('a value is not in the dictionary')
    sizeBytes += starts[entry + 1]! - starts[entry]!
    offsets[row + 1] = sizeBytes
  }
  const values = new Uint8Array(checkSize('the values of one batch', sizeBytes))
  const [source, target] = [viewOf(dictionary.values), viewOf(values)]
  for (let row = 0; row < count; row++) {
    copyRun(source, starts[indexWords[row * 2]!]!, offsets[row + 1]! - offsets[row]!, target, offsets[row]!)
  }
  return makeColumn(dictionary.type, count, { offsets, values })
}

export function strings(stripe: Stripe, type: OrcType, target: DataType): ReadColumn {
  if (target.kind === 'null') {
    return (count) => {
      if (count > 0) throw outOfRange()
      return makeColumn(target, 0, {})
    }
  }
  const size = stripe.dictionarySize(type)
  if (size === undefined) return direct(stripe, type, target, StreamKind.data)
  const dictionary = readInPieces(direct(stripe, type, target, StreamKind.dictionary), size)
  const indexes = stripe.integers(type, StreamKind.data, 'unsigned')
  return (count) => lookUp(dictionary, indexes.readWords(count))
}
