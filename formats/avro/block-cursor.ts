import { LIMITS } from '../../src/base/units.js'
import { ByteCursor } from '../binary/byte-cursor.js'
import { Damage } from '../binary/damage.js'
import type { AvroType } from '../schemas/avro-types.js'
import { pick } from './decode-scalar.js'

const FIXED_SIZES: Readonly<Record<string, number>> = { null: 0, boolean: 1, float: 4, double: 8 }

/** Reads a block's records within the limits. A null takes no bytes, so the block's size alone bounds nothing. */
export class BlockCursor extends ByteCursor {
  /** How many values the current record has in its arrays and maps. */
  slots = 0
  #depth = 0

  /** Calls `readItem` for each item of an array or map. An item is `weight` values. */
  forEachItem(weight: number, readItem: () => void): void {
    for (let count = this.zigzag(); count !== 0; count = this.zigzag()) {
      // A negative count is followed by a size in bytes.
      if (count < 0) this.zigzag()
      this.#charge(Math.abs(count) * weight)
      for (let left = Math.abs(count); left > 0; left--) readItem()
    }
  }

  /** Runs `read` one level deeper inside a record that may hold itself. */
  descend(read: () => void): void {
    this.#charge(1)
    if (++this.#depth > LIMITS.nestingDepth + 1) throw tooDeep()
    read()
    this.#depth--
  }

  skipValue(type: AvroType): void {
    switch (type.kind) {
      case 'int':
      case 'long':
      case 'enum':
        this.varint64()
        break
      case 'bytes':
      case 'string':
        this.skip(this.zigzag())
        break
      case 'union':
        this.skipValue(pick(this, type.branches))
        break
      case 'record':
        this.descend(() => {
          for (const field of type.fields) this.skipValue(field.type)
        })
        break
      case 'array':
      case 'map':
        this.forEachItem(1, () => {
          if (type.kind === 'map') this.skip(this.zigzag())
          this.skipValue(type.items)
        })
        break
      default:
        this.skip(type.kind === 'fixed' ? type.size : FIXED_SIZES[type.kind]!)
    }
  }

  #charge(slots: number): void {
    this.slots += slots
    if (this.slots > LIMITS.recordBytes) throw new Damage(`a record has more than ${LIMITS.recordBytes} values`)
  }
}

export function tooDeep(): Damage {
  return new Damage(
    `a record nests deeper than ${LIMITS.nestingDepth} levels`,
    'Write the file again with flatter records',
  )
}
