import { excerpt } from '../../src/base/errors.js'
import { LIMITS } from '../../src/base/units.js'
import { ARRAY, OBJECT, TAG_BITS, TAG_MASK, withRoom } from '../cells/cells.js'
import {
  CLOSE_BRACE,
  CLOSE_BRACKET,
  COLON,
  COMMA,
  OPEN_BRACE,
  OPEN_BRACKET,
  QUOTE,
  SPACE,
} from '../characters/ascii.js'
import { JsonFault, JsonLexer } from './lexer.js'
import { JsonNode } from './node.js'

// `structOf` makes JSON text of an object with more keys than this, so there is no use in telling them apart.
const MAX_NESTED_KEYS = 1000
const MAX_CELLS_PER_NODE = 1 << 24
const HASH_SLOTS = 256

function repeatedKey(name: string): JsonFault {
  return new JsonFault(`an object has the key ${excerpt(name)} twice`, 'Rename or remove one of the two', name)
}

/** Sets a cell, and returns its end. */
function note(node: JsonNode, cell: number, start: number, packed: number): number {
  const index = cell << 1
  if (index >= node.data.length) node.data = withRoom(node.data, index + 128)
  const { data } = node
  if (data[index + 1] !== 0) throw repeatedKey(node.name)
  data[index] = start
  data[index + 1] = packed
  return packed >> TAG_BITS
}

/** A key has no line break, so the comparison fails before it can run past the end of the text. */
function hasKey(view: DataView, at: number, node: JsonNode): boolean {
  if (view.getInt32(at, true) !== node.keyHead) return false
  if (node.keyBytes > 8) {
    const middle = node.keyMiddle
    for (let index = 0; index < middle.length; index++)
      if (view.getInt32(at + 4 + index * 4, true) !== middle[index]) return false
  }
  return view.getInt32(at + node.keyBytes - 4, true) === node.keyTail
}

/** Checks JSON values and notes in a tree of nodes where their parts lie. Throws a `JsonFault`. */
export class JsonParser extends JsonLexer {
  nodeCount = 0
  #keyEnd = 0

  /** Notes the value at `at` as a cell of `node`, and returns its end. */
  parseValue(node: JsonNode, cell: number, at: number, depth: number): number {
    const byte = this.bytes[at]
    if (byte === QUOTE) return note(node, cell, at + 1, this.scanString(at + 1)) + 1
    if (byte === OPEN_BRACE)
      return note(node, cell, at, (this.#parseObject(node, cell, at, depth + 1) << TAG_BITS) | OBJECT)
    if (byte === OPEN_BRACKET)
      return note(node, cell, at, (this.#parseArray(node, cell, at, depth + 1) << TAG_BITS) | ARRAY)
    return note(node, cell, at, this.scanWord(at))
  }

  /** Checks the value at `at` and returns its end. `onMember` is told of the values directly in an object or a list. */
  skipValue(at: number, depth: number, onMember?: (key: string, start: number, end: number) => void): number {
    const { bytes } = this
    if (bytes[at] === QUOTE) return (this.scanString(at + 1) >> TAG_BITS) + 1
    if (bytes[at] !== OPEN_BRACE && bytes[at] !== OPEN_BRACKET) return this.scanWord(at) >> TAG_BITS
    const keys = bytes[at] === OPEN_BRACE ? new Set<string>() : undefined
    const closer = keys ? CLOSE_BRACE : CLOSE_BRACKET
    at = this.#enter(at, depth + 1)
    if (bytes[at] === closer) return at + 1
    for (let key = ''; ; at = this.skipSpace(at + 1)) {
      if (keys !== undefined) {
        if (bytes[at] !== QUOTE) throw this.unexpected(at, 'a key in double quotes')
        const packed = this.scanString(at + 1)
        key = this.text(at + 1, packed >> TAG_BITS, packed & TAG_MASK)
        if (keys.has(key)) throw repeatedKey(key)
        keys.add(key)
        at = this.#skipColon((packed >> TAG_BITS) + 1)
      }
      const end = this.skipValue(at, depth + 1)
      onMember?.(key, at, end)
      at = this.#findSeparator(end, closer)
      if (bytes[at] === closer) return at + 1
    }
  }

  #parseObject(node: JsonNode, cell: number, start: number, depth: number): number {
    if (node.isOpaque) return this.skipValue(start, depth - 1)
    const { bytes, view } = this
    let at = this.#enter(start, depth)
    if (bytes[at] === CLOSE_BRACE) return at + 1
    let previous: JsonNode | undefined
    let member = node.firstMember
    for (;;) {
      if (member !== undefined && hasKey(view, at, member)) {
        at += member.keyBytes
      } else {
        member = this.#findMember(node, at, depth)
        if (member === undefined || (depth > 1 && node.members.length * cell > MAX_CELLS_PER_NODE)) {
          node.makeOpaque()
          return this.skipValue(start, depth - 1)
        }
        if (previous === undefined) node.firstMember = member
        else previous.nextMember = member
        at = this.#keyEnd
      }
      let byte = bytes[at]!
      while (byte === SPACE) byte = bytes[++at]!
      if (byte === QUOTE) at = note(member, cell, at + 1, this.scanString(at + 1)) + 1
      else at = this.parseValue(member, cell, byte < SPACE ? this.skipSpace(at) : at, depth)
      if (bytes[at] !== COMMA) {
        at = this.#findSeparator(at, CLOSE_BRACE)
        if (bytes[at] === CLOSE_BRACE) return at + 1
      }
      if (bytes[++at]! <= SPACE) at = this.skipSpace(at)
      previous = member
      member = member.nextMember
    }
  }

  #parseArray(node: JsonNode, cell: number, start: number, depth: number): number {
    const { bytes } = this
    if (node.element === undefined) {
      node.element = new JsonNode(node.name)
      this.nodeCount++
    }
    let at = this.#enter(start, depth)
    if (bytes[at] !== CLOSE_BRACKET) {
      for (; ; at = this.skipSpace(at + 1)) {
        at = this.#findSeparator(this.parseValue(node.element, node.elementCount++, at, depth), CLOSE_BRACKET)
        if (bytes[at] === CLOSE_BRACKET) break
      }
    }
    if (cell >= node.listEnds.length) node.listEnds = withRoom(node.listEnds, cell + 64)
    node.listEnds[cell] = node.elementCount
    return at + 1
  }

  /** The member for the key at `at`, which ends at `#keyEnd`. Undefined if a nested object has too many different keys. */
  #findMember(node: JsonNode, at: number, depth: number): JsonNode | undefined {
    const { view } = this
    if (this.bytes[at] !== QUOTE) throw this.unexpected(at, 'a key in double quotes')
    const packed = this.scanString(at + 1)
    const end = packed >> TAG_BITS
    // The first and last bytes and the length tell most keys apart.
    const ends =
      end - at < 3 ? view.getInt16(at) : view.getInt32(at, true) + Math.imul(view.getInt32(end - 3, true), 31)
    const slot = Math.imul(ends + end - at, 0x9e3779b1) >>> 24
    const cached = node.byHash?.[slot]
    if (cached !== undefined && hasKey(view, at, cached)) {
      this.#keyEnd = at + cached.keyBytes
      return cached
    }
    this.#keyEnd = this.#skipColon(end + 1)
    const name = this.text(at + 1, end, packed & TAG_MASK)
    let member = node.member(name)
    if (member !== undefined) {
      node.byHash ??= new Array(HASH_SLOTS).fill(undefined)
      node.byHash[slot] = member
      return member
    }
    if (!name.isWellFormed())
      throw new JsonFault(`the key ${excerpt(name)} holds half of a surrogate pair`, 'Correct it')
    if (depth > 1 && node.members.length >= MAX_NESTED_KEYS) return undefined
    if (node.members.length >= LIMITS.columns) {
      throw new JsonFault(
        `the records have more than ${LIMITS.columns} different keys`,
        'Read each record as one column with `valueColumn` (--value-column)',
      )
    }
    member = node.addMember(name)
    this.nodeCount++
    return member
  }

  #enter(at: number, depth: number): number {
    if (depth <= LIMITS.nestingDepth) return this.skipSpace(at + 1)
    throw new JsonFault(`values nest deeper than ${LIMITS.nestingDepth} levels`, 'Flatten the record')
  }

  #skipColon(at: number): number {
    at = this.skipSpace(at)
    if (this.bytes[at] !== COLON) throw this.unexpected(at, 'a colon')
    return this.skipSpace(at + 1)
  }

  #findSeparator(at: number, closer: number): number {
    at = this.skipSpace(at)
    if (this.bytes[at] === COMMA || this.bytes[at] === closer) return at
    throw this.unexpected(at, `a comma or ${String.fromCharCode(closer)}`)
  }
}
