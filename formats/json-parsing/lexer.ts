import { excerpt } from '../../src/base/errors.js'
import { BOOLEAN, ESCAPED, NULL, NUMBER, TAG_BITS, TEXT } from '../cells/cells.js'
import {
  BACKSLASH,
  CR,
  firstMarked,
  isLineBreak,
  LF,
  MINUS,
  PLUS,
  POINT,
  QUOTE,
  SPACE,
  TAB,
  ZERO,
} from '../characters/ascii.js'
import type { Fault } from '../text-input/read-records.js'
import type { Block } from '../text-input/window.js'

// `JSON.parse` rounds long numbers, drops repeated keys and makes a string for every value, at a quarter of the speed.

/** Ends the scan of one record. It is no `Error`, because a stack trace for each bad line would cost too much. */
export class JsonFault implements Fault {
  readonly problem: string
  readonly remedy: string
  readonly column: string | undefined

  constructor(problem: string, remedy: string, column?: string) {
    this.problem = problem
    this.remedy = remedy
    this.column = column
  }
}

// Python and others write these for floats, though JSON has no such words.
const SPECIAL_FLOAT = /^(?:NaN|-?Infinity)/

/** Marks at least the first of four bytes that a string must escape: a quote, a backslash or a control character. */
export function specialBytes(word: number): number {
  // The flip puts the quote next to the control characters. A subtraction borrows from the top bit of a small byte.
  return (((word ^ 0x02020202) - 0x21212121) | ((word ^ 0x5c5c5c5c) - 0x01010101)) & ~word & 0x80808080
}

const LETTER_U = 0x75

/** For the byte after a backslash, the byte that the two stand for, or 0. */
const SIMPLE_ESCAPES = new Uint8Array(256)
for (const letter of '"\\/bfnrt') {
  SIMPLE_ESCAPES[letter.charCodeAt(0)] = (JSON.parse(`"\\${letter}"`) as string).charCodeAt(0)
}

/** The number that four hexadecimal digits spell, or -1. */
function parseHex(bytes: Uint8Array, start: number): number {
  let value = 0
  for (let at = start; at < start + 4; at++) {
    const byte = bytes[at]!
    if ((byte - ZERO) >>> 0 <= 9) value = value * 16 + byte - ZERO
    else if (((byte | 0x20) - 0x61) >>> 0 <= 5) value = value * 16 + (byte | 0x20) - 0x57
    else return -1
  }
  return value
}

function skipDigits(bytes: Uint8Array, at: number): number {
  while ((bytes[at]! - ZERO) >>> 0 <= 9) at++
  return at
}

/** Finds the ends of JSON's scalars. The text must end with a control character or a closing bracket. */
export class JsonLexer {
  bytes: Buffer
  view: DataView
  /** Whether a line break inside a record is white space, or the end of it. */
  readonly spansLines: boolean

  constructor(block: Pick<Block, 'bytes' | 'view'>, spansLines: boolean) {
    this.bytes = block.bytes
    this.view = block.view
    this.spansLines = spansLines
  }

  skipSpace(at: number): number {
    const { bytes } = this
    for (let byte = bytes[at]!; byte <= SPACE; byte = bytes[++at]!) {
      if (byte !== SPACE && byte !== TAB && !(this.spansLines && (byte === LF || byte === CR))) break
    }
    return at
  }

  /** From after an opening quote: the offset of the closing one, packed with a tag as in a cell. */
  scanString(at: number): number {
    const { view } = this
    let tag = TEXT
    for (;;) {
      const marks = specialBytes(view.getInt32(at, true))
      if (marks === 0) {
        at += 4
        continue
      }
      at += firstMarked(marks)
      if (this.bytes[at] === QUOTE) return (at << TAG_BITS) | tag
      at = this.#skipEscape(at)
      tag = ESCAPED
    }
  }

  /** The end of a number, a boolean or null, packed with its tag as in a cell. */
  scanWord(start: number): number {
    const { bytes } = this
    const first = bytes[start] === MINUS ? start + 1 : start
    if ((bytes[first]! - ZERO) >>> 0 > 9) return this.#scanLiteral(start)
    let at = bytes[first] === ZERO ? first + 1 : skipDigits(bytes, first)
    if (bytes[at] === POINT) at = this.#skipSomeDigits(at + 1)
    if ((bytes[at]! | 0x20) === 0x65) {
      at = this.#skipSomeDigits(bytes[at + 1] === MINUS || bytes[at + 1] === PLUS ? at + 2 : at + 1)
    }
    return (at << TAG_BITS) | NUMBER
  }

  /** The string that lies between two quotes. */
  text(start: number, end: number, tag: number): string {
    return tag === TEXT
      ? this.bytes.toString('utf8', start, end)
      : JSON.parse(this.bytes.toString('utf8', start - 1, end + 1))
  }

  unexpected(at: number, expected: string): JsonFault {
    if (isLineBreak(this.bytes[at]) && !this.spansLines) {
      return new JsonFault(
        `the line ends where JSON needs ${expected}`,
        'Complete the record or, if records span several lines, read the file with json() (--from json)',
      )
    }
    const found = /^[^\r\n\0]?[^\r\n\0,\]}]*/.exec(this.bytes.toString('utf8', at, at + 20))![0]
    return new JsonFault(`JSON needs ${expected} at ${excerpt(found)}`, 'Correct the record')
  }

  #skipSomeDigits(at: number): number {
    const end = skipDigits(this.bytes, at)
    if (end === at) throw this.unexpected(at, 'a digit')
    return end
  }

  #scanLiteral(at: number): number {
    const word = this.view.getInt32(at, true)
    if (word === 0x6c6c756e) return ((at + 4) << TAG_BITS) | NULL
    if (word === 0x65757274) return ((at + 4) << TAG_BITS) | BOOLEAN
    if (word === 0x736c6166 && this.bytes[at + 4] === 0x65) return ((at + 5) << TAG_BITS) | BOOLEAN
    const special = SPECIAL_FLOAT.exec(this.bytes.toString('latin1', at, at + 9))
    if (special === null) throw this.unexpected(at, 'a value')
    return ((at + special[0].length) << TAG_BITS) | NUMBER
  }

  #skipEscape(at: number): number {
    const { bytes } = this
    if (isLineBreak(bytes[at])) throw this.unexpected(at, 'a closing quote')
    if (bytes[at] !== BACKSLASH) throw this.unexpected(at, 'an escape for the control character')
    if (SIMPLE_ESCAPES[bytes[at + 1]!] !== 0) return at + 2
    if (bytes[at + 1] !== LETTER_U || parseHex(bytes, at + 2) < 0) throw this.unexpected(at, 'a valid escape')
    return at + 6
  }
}
