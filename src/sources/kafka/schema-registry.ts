import type { StorageErrorCode } from '../../base/errors.js'
import { StorageError, UsageError } from '../../base/errors.js'
import { RetryPolicy } from '../../base/retry.js'
import { isRow, parseJson, stringifyJson } from '../../records/json-text.js'
import type { SchemaRegistryOptions } from './options.js'

export const MAX_CACHED_SCHEMAS = 1000
const SCHEMA_NOT_FOUND = 40403

interface Reference {
  readonly name: string
  readonly subject: string
  readonly version: number
}

interface Registered {
  readonly schema: string
  readonly schemaType?: string
  readonly references?: readonly Reference[]
}

/** Writes each referenced type out where it is first used, as a schema on its own must. */
function inline(type: unknown, namespace: string, unused: Map<string, unknown>): unknown {
  if (Array.isArray(type)) return type.map((branch) => inline(branch, namespace, unused))
  if (typeof type === 'string') {
    const name = [`${namespace}.${type}`, type].find((candidate) => unused.has(candidate))
    if (name === undefined) return type
    const definition = unused.get(name)
    unused.delete(name)
    return inline(isRow(definition) ? { namespace: '', ...definition } : definition, '', unused)
  }
  if (!isRow(type)) return type
  const qualifier = /^(.*)\./.exec(String(type.name ?? ''))?.[1]
  const inner = qualifier ?? (typeof type.namespace === 'string' ? type.namespace : namespace)
  const copy = { ...type }
  for (const key of ['type', 'items', 'values']) if (key in copy) copy[key] = inline(copy[key], inner, unused)
  if (Array.isArray(copy.fields))
    copy.fields = copy.fields.map((field) => ({ ...field, type: inline(field?.type, inner, unused) }))
  return copy
}

/** Reads Avro schemas from a Confluent-compatible registry. */
export class SchemaRegistry {
  readonly #url: string
  readonly #headers: Record<string, string>
  /** Shared by the readers of all partitions. */
  readonly #found = new Map<string, Registered>()
  readonly #retry = new RetryPolicy({ timeout: '20 s' })

  constructor({ url, username, password = '' }: SchemaRegistryOptions) {
    const parsed = URL.canParse(url) ? new URL(url) : undefined
    if (!/^https?:$/.test(parsed?.protocol ?? '') || parsed!.username || parsed!.password || parsed!.search) {
      throw new UsageError({
        problem: 'the schema registry (--schema-registry) is not a plain http or https URL',
        remedy: 'Write https://host:port, and pass credentials through the environment',
      })
    }
    this.#url = url.replace(/\/+$/, '')
    const basic = `Basic ${Buffer.from(`${username}:${password}`).toString('base64')}`
    this.#headers = username === undefined ? {} : { authorization: basic }
  }

  /** The schema's text with its references written out, or the reason why this id has none. */
  async avroSchema(id: number): Promise<{ readonly text: string } | { readonly problem: string }> {
    const found = await this.#get(`schemas/ids/${id}`)
    if (found === undefined) return { problem: `the registry has no schema ${id}` }
    if ((found.schemaType ?? 'AVRO') !== 'AVRO') return { problem: `schema ${id} is not an Avro schema` }
    if (!found.references?.length) return { text: found.schema }
    const referenced = new Map<string, unknown>()
    for (const waiting = [...found.references]; waiting.length > 0; ) {
      const { name, subject, version } = waiting.shift()!
      if (referenced.has(name)) continue
      const next = await this.#get(`subjects/${encodeURIComponent(subject)}/versions/${Number(version)}?deleted=true`)
      if (next === undefined) return { problem: `the registry lacks a schema that schema ${id} refers to` }
      referenced.set(name, parseJson(next.schema))
      waiting.push(...(next.references ?? []))
    }
    return { text: stringifyJson(inline(parseJson(found.schema), '', referenced)) }
  }

  async #get(resource: string): Promise<Registered | undefined> {
    const found = this.#found.get(resource) ?? (await this.#fetch(resource))
    if (this.#found.size >= MAX_CACHED_SCHEMAS) this.#found.clear()
    if (found !== undefined) this.#found.set(resource, found)
    return found
  }

  #fetch(resource: string): Promise<Registered | undefined> {
    const path = `${this.#url}/${resource}`
    const failure = (code: StorageErrorCode, problem: string): StorageError =>
      new StorageError({ code, path, problem, remedy: "Check the schema registry's address and credentials" })
    return this.#retry.run(path, async (signal) => {
      const { status, text } = await fetch(path, { headers: this.#headers, redirect: 'manual', signal })
        .then(async (response) => ({ status: response.status, text: await response.text() }))
        .catch((error: Error) => Promise.reject(failure('UNAVAILABLE', ((error.cause as Error) ?? error).message)))
      let body: Partial<Registered & { error_code: number }> | undefined
      try {
        body = JSON.parse(text)
      } catch {}
      if (status === 200 && typeof body?.schema === 'string') return body as Registered
      if (body?.error_code === SCHEMA_NOT_FOUND) return undefined
      const isDenied = status === 401 || status === 403
      const code = status === 429 || status >= 500 ? 'UNAVAILABLE' : isDenied ? 'ACCESS_DENIED' : 'MISCONFIGURED'
      throw failure(code, `the answer has status ${status} and no schema`)
    })
  }
}
