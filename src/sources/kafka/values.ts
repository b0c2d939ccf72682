import { isUtf8 } from 'node:buffer'
import type { Explanation } from '../../base/errors.js'
import { BatchBuilder, type ColumnBatch } from '../../records/batch.js'
import { applyDeclared, mergeSchemas } from '../../records/merge.js'
import type { Schema } from '../../records/schema.js'
import { bytesOfValue, type Message } from './messages.js'

export type Fault = Explanation & { readonly column?: string | undefined }
export type Reject = (message: Message, fault: Fault) => void

/** Rows, and the message of each. */
export interface Decoded {
  readonly batch: ColumnBatch
  readonly messages: readonly Message[]
}

/** The types of a job's values, which all its partitions share and which only ever widen. */
export class ValueTypes {
  readonly declared: Schema | undefined
  /** As far as this partition knows. Undefined before the first value. */
  schema: Schema | undefined
  readonly #share: (found: Schema) => Promise<Schema>

  constructor(declared: Schema | undefined, start: Schema | undefined, share: (found: Schema) => Promise<Schema>) {
    this.declared = declared
    this.schema = start
    this.#share = share
  }

  /** Throws a `SchemaError` if a type conflicts. `schema` then shows what another partition may have settled on. */
  async widen(found: Schema): Promise<void> {
    const typed = applyDeclared(found, this.declared)
    if (this.schema !== undefined && mergeSchemas(this.schema, typed, 'error') === this.schema) return
    this.schema = await this.#share(typed)
    mergeSchemas(this.schema, typed, 'error')
  }

  /** Takes in the job's types, which another partition may have widened. */
  learn(shared: Schema | undefined): void {
    if (shared !== undefined) this.schema = this.schema ? mergeSchemas(this.schema, shared, 'error') : shared
  }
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
