import type { ColumnBatch } from '../../src/records/batch.js'
import { viewOf } from '../../src/records/byte-buffer.js'
import { type Column, makeColumn } from '../../src/records/column.js'
import type { Field } from '../../src/records/schema.js'
import {
  BACKSLASH,
  CLOSE_BRACE,
  CLOSE_BRACKET,
  COLON,
  COMMA,
  copyWords,
  OPEN_BRACE,
  OPEN_BRACKET,
  QUOTE,
  SLACK_BYTES,
  SPACE,
} from '../characters/ascii.js'
import { specialBytes } from '../json-parsing/lexer.js'
import { compactJson } from '../json-parsing/syntax.js'
import { ColumnPrinter, JSON_TEXT, NESTED, STRING } from './column-printer.js'
import type { Output } from './output.js'

/** What goes before a member's value: a comma or the opening brace, and its key. */
export function memberPrefix({ name }: Field, index: number): string {
  return `${index === 0 ? '{' : ','}${JSON.stringify(name)}:`
}

function prefixOf(field: Field, index: number): { view: DataView; length: number } {
  const text = memberPrefix(field, index)
  return { view: viewOf(Buffer.from(text + ' '.repeat(SLACK_BYTES))), length: Buffer.byteLength(text) }
}

/** Writes the values of a column as `stringifyJson` would, straight from its arrays. */
export class JsonPrinter extends ColumnPrinter {
  readonly #children: readonly JsonPrinter[]
  readonly #prefixes: readonly { readonly view: DataView; readonly length: number }[]

  constructor(column: Column) {
    super(column)
    this.#children = column.children.map((child) => new JsonPrinter(child))
    this.#prefixes = column.type.kind === 'struct' ? column.type.fields.map(prefixOf) : []
  }

  /** Prints each row of a batch as an object. */
  static ofBatch({ schema, columns, length }: ColumnBatch): JsonPrinter {
    return new JsonPrinter(makeColumn({ kind: 'struct', fields: schema.fields }, length, { children: columns }))
  }

  printJson(out: Output, row: number): void {
    if (this.valid[row] === 0) {
      out.reserve(4)
      out.view.setInt32(out.at, 0x6e756c6c)
      out.at += 4
    } else if (this.style === STRING) {
      this.#printString(out, this.offsets[row]!, this.offsets[row + 1]!)
    } else if (this.style === NESTED) {
      if (this.column.type.kind === 'struct') this.#printStruct(out, row)
      else this.#printEntries(out, this.offsets[row]!, this.offsets[row + 1]!)
    } else if (this.style === JSON_TEXT) {
      out.writeText(compactJson(this.bytes.toString('utf8', this.offsets[row], this.offsets[row + 1])))
    } else {
      const isText = this.isTextInJson(row)
      if (isText) out.writeByte(QUOTE)
      this.print(out, row)
      if (isText) out.writeByte(QUOTE)
    }
  }

  #printStruct(out: Output, row: number): void {
    const children = this.#children
    if (children.length === 0) out.writeByte(OPEN_BRACE)
    for (let index = 0; index < children.length; index++) {
      const { view, length } = this.#prefixes[index]!
      out.reserve(length)
      copyWords(view, 0, length, out.view, out.at)
      out.at += length
      children[index]!.printJson(out, row)
    }
    out.writeByte(CLOSE_BRACE)
  }

  /** A list, a map with text keys as an object, or any other map as a list of pairs. */
  #printEntries(out: Output, start: number, end: number): void {
    const first = this.#children[0]!
    const second = this.#children[1]
    const isObject =
      second !== undefined && (first.style === STRING || first.column.type.kind === 'uuid' || start === end)
    const isPairs = second !== undefined && !isObject
    out.writeByte(isObject ? OPEN_BRACE : OPEN_BRACKET)
    for (let index = start; index < end; index++) {
      if (index > start) out.writeByte(COMMA)
      if (isPairs) out.writeByte(OPEN_BRACKET)
      first.printJson(out, index)
      if (second === undefined) continue
      out.writeByte(isPairs ? COMMA : COLON)
      second.printJson(out, index)
      if (isPairs) out.writeByte(CLOSE_BRACKET)
    }
    out.writeByte(isObject ? CLOSE_BRACE : CLOSE_BRACKET)
  }

  #printString(out: Output, start: number, end: number): void {
    out.reserve(end - start + 2)
    const { view, bytes } = this
    const target = out.view
    let to = out.at
    let from = start
    target.setUint8(to++, QUOTE)
    for (; from + 4 <= end; from += 4, to += 4) {
      const word = view.getInt32(from, true)
      if (specialBytes(word) !== 0) break
      target.setInt32(to, word, true)
    }
    for (; from < end; from++) {
      const byte = bytes[from]!
      if (byte < SPACE || byte === QUOTE || byte === BACKSLASH) {
        out.writeText(JSON.stringify(bytes.toString('utf8', start, end)))
        return
      }
      target.setUint8(to++, byte)
    }
    target.setUint8(to, QUOTE)
    out.at = to + 1
  }
}
