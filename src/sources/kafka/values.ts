import { isUtf8 } from 'node:buffer'
import type { Explanation } from '../../base/errors.js'
import { BatchBuilder, type ColumnBatch } from '../../records/batch.js'
import type { Schema } from '../../records/schema.js'
import { bytesOfValue, type Message } from './messages.js'

export type Fault = Explanation & { readonly column?: string | undefined }
export type Reject = (message: Message, fault: Fault) => void

/** Rows, and the message of each. */
export interface Decoded {
  readonly batch: ColumnBatch
  readonly messages: readonly Message[]
}

/** The types of a job's values, which only ever widen. */
export interface ValueTypes {
  readonly declared: Schema | undefined
  readonly schema: Schema | undefined
  widen(found: Schema): Promise<void>
}

/** Yields or rejects each message, once and in order. The job's types hold a batch by the time it is yielded. */
export type ValueDecoder = (bytes: Buffer, messages: readonly Message[], reject: Reject) => AsyncIterable<Decoded>

const NOT_TEXT = { problem: 'the value is not UTF-8 text', remedy: 'Read the values as raw (--from raw)' }

/** Puts each value whole into one column. */
export function wholeValues(types: ValueTypes, kind: 'string' | 'binary', name = 'value'): ValueDecoder {
  const schema: Schema = { fields: [{ name, type: { kind }, nullable: true }] }
  return async function* (bytes, all, reject) {
    const builder = new BatchBuilder(schema, all.length)
    const messages: Message[] = []
    for (const message of all) {
      const value = bytesOfValue(bytes, message)
      if (kind === 'string' && !isUtf8(value)) {
        reject(message, NOT_TEXT)
        continue
      }
      builder.columns[0]!.appendBytes(value)
      builder.length = messages.push(message)
    }
    await types.widen(schema)
    yield { batch: builder.view(), messages }
  }
}
