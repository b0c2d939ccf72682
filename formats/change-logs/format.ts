import { excerpt, SchemaError } from '../../src/base/errors.js'
import { optionNames } from '../../src/base/usage.js'
import type { EncoderFormat, StreamFormat } from '../../src/contracts/format.js'
import { type Batch, ColumnBatch, checkRow } from '../../src/records/batch.js'
import { ByteBuffer } from '../../src/records/byte-buffer.js'
import { readValue } from '../../src/records/read-value.js'
import { valueToText } from '../../src/records/scalars.js'
import { getField, type Row } from '../../src/records/schema.js'
import { jsonRecords, type TextWriteOptions } from '../printing/encoding.js'
import { Output } from '../printing/output.js'
import { textFormat } from '../text-input/text-format.js'
import { CHANGE_KINDS, type ChangeDialect, type ChangeKind, KIND_KEY } from './message.js'
import { ChangeScanner } from './reader.js'

export interface ChangeOptions extends TextWriteOptions {
  /** The column that holds each row's `ChangeKind`. Default: `'row_kind'`. A record without it is an insert. */
  readonly kindColumn?: string | undefined
  /** Reading: a column for what the message says besides its rows, such as the table and the time. */
  readonly metadataColumn?: string | undefined
}

function checkKind(value: unknown, column: string): ChangeKind {
  const kind = CHANGE_KINDS.find((candidate) => candidate === (value === undefined ? 'insert' : value))
  if (kind !== undefined) return kind
  const problem = `${excerpt(valueToText(value))} is not a kind of change`
  throw new SchemaError({ column, problem, remedy: `Use one of ${CHANGE_KINDS.join(', ')}` })
}

/** The old row of an update gets a null for each column that only the new one has: leaving it out means no change. */
function namedNulls(record: unknown, next: unknown, kindColumn: string): Row {
  const row = checkRow(record)
  if (getField(row, kindColumn) !== 'update_before' || next === undefined) return row
  const added = Object.keys(checkRow(next)).filter((name) => getField(row, name) === undefined)
  return { ...row, ...Object.fromEntries(added.map((name) => [name, null])) }
}

/** Each record's kind, and the rest of it as JSON text. */
function splitKinds(batch: Batch<unknown>, kindColumn: string): { kind: ChangeKind; row: string }[] {
  const out = new Output(new ByteBuffer())
  const isColumns = batch instanceof ColumnBatch
  const kinds = isColumns ? batch.column(kindColumn) : undefined
  const rest = isColumns
    ? batch.select(batch.schema.fields.map((field) => field.name).filter((name) => name !== kindColumn))
    : batch.map((record, row) => ({ ...namedNulls(record, batch[row + 1], kindColumn), [kindColumn]: undefined }))
  const print = jsonRecords(rest, out)
  return Array.from({ length: batch.length }, (_, row) => {
    out.at = 0
    print(row)
    const kind = isColumns ? kinds && readValue(kinds, row) : getField(checkRow(batch[row]), kindColumn)
    return { kind: checkKind(kind, kindColumn), row: out.bytes.toString('utf8', 0, out.at) }
  })
}

function* messagesOf(changes: readonly { kind: ChangeKind; row: string }[], dialect: ChangeDialect): Iterable<string> {
  for (let index = 0; index < changes.length; index++) {
    const { kind, row } = changes[index]!
    if (kind === 'update_before' && changes[index + 1]?.kind === 'update_after') {
      yield `{${dialect.encode(row, changes[++index]!.row)}}`
      continue
    }
    const isRemoval = kind === 'delete' || kind === 'update_before'
    const members = isRemoval ? dialect.encode(row, undefined) : dialect.encode(undefined, row)
    yield `{${members}${kind.startsWith('update') ? `,"${KIND_KEY}":"${kind}"` : ''}}`
  }
}

const OPTION_NAMES = optionNames<ChangeOptions>()('encoding bom lineEnding kindColumn metadataColumn')

/** A format of change messages, one on each line. */
export function changeFormat<T>(dialect: ChangeDialect, options: ChangeOptions): StreamFormat<T> & EncoderFormat<T> {
  const { kindColumn = KIND_KEY, metadataColumn } = options
  return textFormat<T>(options, {
    traits: { name: dialect.name, extension: '.jsonl', splittable: true, infersTypes: true },
    optionNames: OPTION_NAMES,
    createScanner(request) {
      const scanner = new ChangeScanner(request, dialect, { kindColumn, metadataColumn })
      return { overlongRemedy: 'Put one message on each line', scan: (block, stop) => scanner.scan(block, stop) }
    },
    createEncoder: (lineBreak) => ({
      encode(batch, out): void {
        for (const message of messagesOf(splitKinds(batch, kindColumn), dialect)) out.writeText(message + lineBreak)
      },
    }),
  })
}
