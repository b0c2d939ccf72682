// Checks JSON lines whose keys are all known, and notes where their values lie, as `JsonParser` does for any line.
import { BACKSLASH, COMMA, MINUS, PLUS, POINT, QUOTE, SPACE, setWord, sharedBytes, ZERO } from '../bytes'
import {
  ARRAY,
  afterLineBreak,
  BLOCK,
  BOOLEAN,
  byteAt,
  digitAt,
  ESCAPED,
  fourAt,
  NULL,
  NUMBER,
  OBJECT,
  reach,
  sixteenAt,
  TAG_BITS,
  TEXT,
  UNUSUAL,
} from './block'
import { LETTER_U, parseHex, simpleEscape } from './escapes'

// The fields of a node, as formats/json-parsing/runs.ts lays them out.
const KEY: usize = 0
const KEY_BYTES: usize = 4
const CELLS: usize = 8
const LIST_ENDS: usize = 12
/** The cells before this one are set or zero. */
const FILLED: usize = 16
const ELEMENT: usize = 20
const FIRST_MEMBER: usize = 24
/** The members of an object form a ring. */
const SIBLING: usize = 28
/** The key that came after this one last time. */
const NEXT_MEMBER: usize = 32

const OPEN_BRACKET: u32 = 0x5b
const CLOSE_BRACKET: u32 = 0x5d
const OPEN_BRACE: u32 = 0x7b
const CLOSE_BRACE: u32 = 0x7d

let cellsPerNode: u32 = 0

function skipSpaces(at: u32): u32 {
  while (byteAt(at) === SPACE) at++
  return at
}

function skipDigits(at: u32): u32 {
  while (digitAt(at) <= 9) at++
  return at
}

/** From after an opening quote: the closing one, packed with a tag as in a cell. */
function scanString(at: u32): u32 {
  let tag = TEXT
  while (true) {
    const bytes = sixteenAt(at)
    const marked = v128.or(i8x16.eq(bytes, i8x16.splat(QUOTE as i8)), i8x16.eq(bytes, i8x16.splat(BACKSLASH as i8)))
    const marks = i8x16.bitmask(v128.or(marked, i8x16.le_u(bytes, i8x16.splat(0x1f))))
    if (marks === 0) {
      at += 16
      continue
    }
    at += ctz(marks)
    if (byteAt(at) === QUOTE) return (at << TAG_BITS) | tag
    if (byteAt(at) !== BACKSLASH) return UNUSUAL
    if (simpleEscape(byteAt(at + 1)) !== 0) at += 2
    else if (byteAt(at + 1) === LETTER_U && parseHex(at + 2) >= 0) at += 6
    else return UNUSUAL
    tag = ESCAPED
  }
}

/** The end of a number, a boolean or null, packed with its tag as in a cell. */
function scanWord(start: u32): u32 {
  let at = start + u32(byteAt(start) === MINUS)
  if (digitAt(at) > 9) {
    const word = fourAt(start)
    if (word === 0x6c6c756e) return ((start + 4) << TAG_BITS) | NULL
    if (word === 0x65757274) return ((start + 4) << TAG_BITS) | BOOLEAN
    return word === 0x736c6166 && byteAt(start + 4) === 0x65 ? ((start + 5) << TAG_BITS) | BOOLEAN : UNUSUAL
  }
  at = byteAt(at) === ZERO ? at + 1 : skipDigits(at)
  if (byteAt(at) === POINT) {
    if (digitAt(++at) > 9) return UNUSUAL
    at = skipDigits(at)
  }
  if ((byteAt(at) | 0x20) === 0x65) {
    at += byteAt(at + 1) === MINUS || byteAt(at + 1) === PLUS ? 2 : 1
    if (digitAt(at) > 9) return UNUSUAL
    at = skipDigits(at)
  }
  return (at << TAG_BITS) | NUMBER
}

/** Notes the value at `at` as a cell of `node`, and returns its end. */
function parseValue(node: usize, cell: u32, at: u32): u32 {
  const cells = load<usize>(node, CELLS)
  let filled = load<u32>(node, FILLED)
  if (filled !== cell) {
    // The object has this key twice.
    if (filled > cell) return UNUSUAL
    for (; filled < cell; filled++) store<u64>(cells + filled * 8, 0)
  }
  store<u32>(node, cell + 1, FILLED)
  const byte = byteAt(at)
  const quotes = u32(byte === QUOTE)
  let packed: u32
  if (byte === QUOTE) packed = inline.always(scanString(at + 1))
  else if (byte === OPEN_BRACE) packed = (parseObject(node, cell, at) << TAG_BITS) | OBJECT
  else if (byte === OPEN_BRACKET) packed = (parseArray(node, cell, at) << TAG_BITS) | ARRAY
  else packed = inline.always(scanWord(at))
  store<u32>(cells + cell * 8, at + quotes)
  store<u32>(cells + cell * 8, packed, 4)
  return packed >> TAG_BITS === UNUSUAL ? UNUSUAL : (packed >> TAG_BITS) + quotes
}

/** A key has no line break, so the comparison fails before it can run far past the end of the text. */
function hasKey(at: u32, member: usize): bool {
  const length = load<u32>(member, KEY_BYTES)
  return inline.always(sharedBytes(BLOCK + at, load<usize>(member, KEY), length)) >= length
}

function findMember(at: u32, tried: usize): usize {
  for (let member = load<usize>(tried, SIBLING); member !== tried; member = load<usize>(member, SIBLING))
    if (inline.always(hasKey(at, member))) return member
  return 0
}

function parseObject(node: usize, cell: u32, start: u32): u32 {
  let at = skipSpaces(start + 1)
  if (byteAt(at) === CLOSE_BRACE) return at + 1
  let guess = node + FIRST_MEMBER
  while (true) {
    let member = load<usize>(guess)
    if (member === 0) return UNUSUAL
    if (!inline.always(hasKey(at, member))) {
      member = findMember(at, member)
      if (member === 0) return UNUSUAL
      store<usize>(guess, member)
    }
    at = inline.always(parseValue(member, cell, skipSpaces(at + load<u32>(member, KEY_BYTES))))
    if (at === UNUSUAL) return UNUSUAL
    if (byteAt(at) !== COMMA) {
      at = skipSpaces(at)
      if (byteAt(at) !== COMMA) return byteAt(at) === CLOSE_BRACE ? at + 1 : UNUSUAL
    }
    at = skipSpaces(at + 1)
    guess = member + NEXT_MEMBER
  }
}

function parseArray(node: usize, cell: u32, start: u32): u32 {
  const element = load<usize>(node, ELEMENT)
  if (element === 0) return UNUSUAL
  let at = skipSpaces(start + 1)
  if (byteAt(at) !== CLOSE_BRACKET) {
    for (; ; at = skipSpaces(at + 1)) {
      const count = load<u32>(element, FILLED)
      const end = count < cellsPerNode ? parseValue(element, count, at) : UNUSUAL
      if (end === UNUSUAL) return UNUSUAL
      at = skipSpaces(end)
      if (byteAt(at) === CLOSE_BRACKET) break
      if (byteAt(at) !== COMMA) return UNUSUAL
    }
  }
  setWord(load<usize>(node, LIST_ENDS), cell, load<u32>(element, FILLED))
  return at + 1
}

/** Notes the lines that start before `stop`, up to the first that is unusual, and returns their number. */
export function parseJsonLines(at: u32, stop: u32, root: usize, maxRows: u32, capacity: u32): u32 {
  cellsPerNode = capacity
  let row: u32 = 0
  for (; at < stop && row < maxRows && byteAt(at) === OPEN_BRACE; row++) {
    const end = parseValue(root, row, at)
    const next = end === UNUSUAL ? UNUSUAL : afterLineBreak(end)
    if (next === UNUSUAL) break
    at = next
  }
  reach(at)
  return row
}
