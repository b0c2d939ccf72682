import { SchemaError } from '../base/errors.js'
import type { Schema } from '../records/schema.js'
import type { SchemaRequest, WriterRules } from './setup.js'

/** Interrupts shaping, which cannot wait, until the destination has resolved this schema. */
export class UnresolvedSchema {
  readonly found: Schema
  readonly sampleOf: SchemaRequest['sampleOf']

  constructor(found: Schema, sampleOf: SchemaRequest['sampleOf']) {
    this.found = found
    this.sampleOf = sampleOf
  }
}

/** Asks a destination for its schema whenever a writer's records need another, and remembers the answers. */
export class SchemaResolver {
  readonly #ask: NonNullable<WriterRules['resolveSchema']>
  readonly #request: Pick<SchemaRequest, 'isProvisional' | 'warn'>
  /** By the JSON text of the schema that was found. */
  readonly #answers = new Map<string, Schema>()
  readonly #strained = new Set<string>()
  #last: { readonly found: Schema; readonly answer: Schema } | undefined

  constructor(ask: NonNullable<WriterRules['resolveSchema']>, request: Pick<SchemaRequest, 'isProvisional' | 'warn'>) {
    this.#ask = ask
    this.#request = request
  }

  /** Throws `UnresolvedSchema` if the destination has to be asked first. */
  answerFor(found: Schema, sampleOf: SchemaRequest['sampleOf']): Schema {
    const answer = this.#last?.found === found ? this.#last.answer : this.#answers.get(JSON.stringify(found))
    if (answer === undefined) throw new UnresolvedSchema(found, sampleOf)
    this.#last = { found, answer }
    return answer
  }

  /** Converts records to the answer. If a column's type proves too narrow, the destination is asked for a wider one. */
  convert<Result>(found: Schema, sampleOf: SchemaRequest['sampleOf'], to: (schema: Schema) => Result): Result {
    const answer = this.answerFor(found, sampleOf)
    try {
      return to(answer)
    } catch (error) {
      if (!(error instanceof SchemaError) || error.column === undefined || this.#strained.has(error.column)) throw error
      this.#strained.add(error.column)
      this.#answers.clear()
      this.#last = undefined
      throw new UnresolvedSchema(found, sampleOf)
    }
  }

  async resolve({ found, sampleOf }: UnresolvedSchema, previous: Schema | undefined): Promise<void> {
    const request = { ...this.#request, previous, sampleOf, strained: [...this.#strained] }
    this.#answers.set(JSON.stringify(found), await this.#ask(found, request))
  }
}
