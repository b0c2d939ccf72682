import { SchemaError } from '../../base/errors.js'
import type { Json } from '../../base/json.js'
import type { StreamFormat } from '../../contracts/format.js'
import type { ColumnBatch } from '../../records/batch.js'
import { mergeTypes } from '../../records/merge.js'
import type { Field, Schema } from '../../records/schema.js'
import { findField } from '../../records/schema.js'
import { loadFormat } from '../../registry/formats.js'
import { bytesOfValue, type Message } from './messages.js'
import type { Fault, Reject, ValueDecoder, ValueTypes } from './values.js'

const LINE_FEED = 10
const CARRIAGE_RETURN = 13
const SPACE = 32
const OPEN_BRACE = 123
// Line 1 is left empty, so that no value is taken for the mark of a character set.
const FIRST_LINE = 2
const BAD_JSON_REMEDY = 'Read such values as text, raw or avro (--from), or set them aside (--on-bad-record quarantine)'

/** Why a value that is not a plain object on one line cannot be made a line. */
function faultOf(value: Buffer): Fault | undefined {
  try {
    JSON.parse(value.toString().replace(/^\ufeff/, ''))
    return undefined
  } catch {
    return { problem: value.length === 0 ? 'the value is empty' : 'the value is not JSON', remedy: BAD_JSON_REMEDY }
  }
}

/** The values one after another, each followed by a space. */
function joinValues(bytes: Buffer, messages: readonly Message[]): Buffer {
  // Moving within one copy needs no view for each value, and a message's framing leaves room for the space.
  const text = Buffer.from(bytes)
  let at = text.writeUInt8(SPACE)
  for (const { valueAt, valueLength } of messages) {
    text.copyWithin(at, valueAt, valueAt + valueLength)
    at += valueLength
    text[at++] = SPACE
  }
  return text.subarray(0, at)
}

/** JSON Lines, with one line that is not blank for each message that is returned. */
function toLines(bytes: Buffer, all: readonly Message[], reject: Reject): [Buffer, readonly Message[]] {
  let text = joinValues(bytes, all)
  const hasBreaks = (value: Buffer): boolean => value.includes(LINE_FEED) || value.includes(CARRIAGE_RETURN)
  const mayHaveBreaks = hasBreaks(text)
  const messages = all.filter((message) => {
    const isObject = message.valueLength > 0 && bytes[message.valueAt] === OPEN_BRACE
    // In valid JSON a line break is only ever white space.
    const isPlain = isObject && !(mayHaveBreaks && hasBreaks(bytesOfValue(bytes, message)))
    const fault = isPlain ? undefined : faultOf(bytesOfValue(bytes, message))
    if (fault !== undefined) reject(message, fault)
    return fault === undefined
  })
  if (messages.length < all.length) text = joinValues(bytes, messages)
  for (const byte of mayHaveBreaks ? [LINE_FEED, CARRIAGE_RETURN] : [])
    for (let at = text.indexOf(byte); at >= 0; at = text.indexOf(byte, at)) text[at] = SPACE
  let end = 0
  text[end] = LINE_FEED
  for (const { valueLength } of messages) {
    end += valueLength + 1
    text[end] = LINE_FEED
  }
  return [text, messages]
}

/** The known columns that `found` would turn into text, which the files so far do not allow. */
function conflictsOf(known: Schema | undefined, found: Schema): Field[] {
  return (known?.fields ?? []).filter(({ name, type }) => {
    const other = findField(found, name)?.type
    if (other === undefined || type.kind === 'json' || type.kind === 'null') return false
    try {
      return mergeTypes(type, other, 'error', name).kind === 'json'
    } catch {
      return true
    }
  })
}

export interface JsonValueOptions {
  readonly valueColumn: string | undefined
  readonly columns: readonly string[] | undefined
}

/** Scans JSON values straight into columns, as the lines of a file. */
export async function jsonValues(types: ValueTypes, { valueColumn, columns }: JsonValueOptions): Promise<ValueDecoder> {
  const format = (await loadFormat('jsonl', { valueColumn, encoding: 'utf-8' })) as StreamFormat

  /** False if the batch has to be read again, because a type that it changed is now in `fixed` or newly known. */
  async function admit({ schema }: ColumnBatch, fixed: Field[]): Promise<boolean> {
    const known = types.schema
    const conflicts = conflictsOf(known, schema).filter(({ name }) => !fixed.some((field) => field.name === name))
    fixed.push(...conflicts)
    if (conflicts.length > 0) return false
    try {
      await types.widen(schema)
      return true
    } catch (error) {
      if (error instanceof SchemaError && JSON.stringify(types.schema) !== JSON.stringify(known)) return false
      throw error
    }
  }

  return async function* (bytes, all, reject) {
    const [text, messages] = toLines(bytes, all, reject)
    const open = async function* (offsetBytes: number): AsyncIterable<Uint8Array> {
      yield text.subarray(offsetBytes)
    }
    const fixed: Field[] = []
    let position: Json | undefined
    for (let done = 0, isRepeat = true; isRepeat; ) {
      isRepeat = false
      const declared = fixed.length === 0 ? types.declared : withFixed(types.declared, fixed)
      const request = { start: 0, end: Infinity, position, declared, inferred: types.schema, columns }
      for await (const result of format.readStream({ path: 'a value', version: '', open }, request)) {
        const [batch, bad] = [result.batch as ColumnBatch, result.bad ?? []]
        isRepeat = batch.length > 0 && !(await admit(batch, fixed))
        if (isRepeat) break
        const rejected = new Set(bad.map(({ error }) => messages[error.line! - FIRST_LINE]!))
        for (const { error } of bad) reject(messages[error.line! - FIRST_LINE]!, error)
        const covered = messages.slice(done, done + batch.length + bad.length)
        done += covered.length
        position = result.position
        yield { batch, messages: bad.length === 0 ? covered : covered.filter((message) => !rejected.has(message)) }
      }
      if (!isRepeat && done !== messages.length) throw new Error(`read ${done} of ${messages.length} JSON values`)
    }
  }
}

function withFixed(declared: Schema | undefined, fixed: readonly Field[]): Schema {
  return { ...declared, fields: [...(declared?.fields ?? []), ...fixed] }
}
