// avsc's types forget logical types, round long defaults and refuse names that other writers use, so files' schemas
// are parsed here.

import { excerpt } from '../../src/base/errors.js'
import { LIMITS } from '../../src/base/units.js'
import { isRow } from '../../src/records/json-text.js'
import { getField, type Row } from '../../src/records/schema.js'

const PRIMITIVES = ['null', 'boolean', 'int', 'long', 'float', 'double', 'bytes', 'string'] as const

/** The attribute of a field that holds its column's name, where Avro does not allow that name. */
export const NAME_ATTRIBUTE = 'millraceName'
/** The attribute of a primitive that holds the column's type, where Avro has no such type. */
export const TYPE_ATTRIBUTE = 'millraceType'

interface Named {
  /** With its namespace. */
  readonly name: string
  readonly aliases: readonly string[]
}

export interface AvroField {
  readonly name: string
  readonly column: string
  readonly aliases: readonly string[]
  readonly type: AvroType
  /** As JSON. Undefined if there is none. */
  readonly default: unknown
}

export type AvroRecord = Named & { readonly kind: 'record'; readonly attributes: Row; readonly fields: AvroField[] }

/** A parsed schema. A recursive one has cycles. */
export type AvroType =
  | AvroRecord
  | ({ readonly attributes: Row } & (
      | { readonly kind: (typeof PRIMITIVES)[number] }
      | (Named & { readonly kind: 'fixed'; readonly size: number })
      | (Named & { readonly kind: 'enum'; readonly symbols: readonly string[] })
      | { readonly kind: 'array' | 'map'; readonly items: AvroType }
      | { readonly kind: 'union'; readonly branches: readonly AvroType[] }
    ))

/** A schema is not valid, or past a limit. The caller knows whether a file or the user gave it. */
export class InvalidAvroSchema extends Error {}

export function parseAvroSchema(json: unknown): AvroType {
  return new Parser().parse(json, '', 0)
}

export function shortName(name: string): string {
  return name.slice(name.lastIndexOf('.') + 1)
}

/** What tells a branch from the others of its union. */
export function branchName(type: AvroType): string {
  return 'name' in type ? type.name : type.kind
}

class Parser {
  readonly #named = new Map<string, AvroType>()

  parse(json: unknown, namespace: string, depth: number): AvroType {
    // A nullable map with keys that are not text takes three levels for one.
    if (depth > LIMITS.nestingDepth * 3 + 3) throw new InvalidAvroSchema('it nests too deeply')
    if (typeof json === 'string') return this.#lookUp(json, namespace, {})
    const inner = (child: unknown): AvroType => this.parse(child, namespace, depth + 1)
    if (Array.isArray(json)) return unionOf(json.map(inner))
    if (!isRow(json)) throw new InvalidAvroSchema('a type is missing')
    const attributes = json
    switch (json.type) {
      case 'array':
        return { kind: 'array', attributes, items: inner(json.items) }
      case 'map':
        return { kind: 'map', attributes, items: inner(json.values) }
      case 'enum':
        return this.#define({ kind: 'enum', attributes, ...namesOf(json, namespace), symbols: texts(json.symbols) })
      case 'fixed': {
        const size = typeof json.size === 'string' ? Number(json.size) : (json.size as number)
        if (!Number.isInteger(size) || size < 0 || size > LIMITS.recordBytes)
          throw new InvalidAvroSchema('a fixed type has no valid size')
        return this.#define({ kind: 'fixed', attributes, ...namesOf(json, namespace), size })
      }
      case 'record':
      case 'error':
        return this.#record(json, namespace, depth)
      default:
        return typeof json.type === 'string' ? this.#lookUp(json.type, namespace, attributes) : inner(json.type)
    }
  }

  #lookUp(name: string, namespace: string, attributes: Row): AvroType {
    const kind = PRIMITIVES.find((primitive) => primitive === name)
    const type = kind ? { kind, attributes } : (this.#named.get(qualify(name, namespace)) ?? this.#named.get(name))
    if (type === undefined) throw new InvalidAvroSchema(`the type ${excerpt(name)} is not defined`)
    return type
  }

  #define<T extends AvroType & Named>(type: T): T {
    this.#named.set(type.name, type)
    return type
  }

  #record(json: Row, outerNamespace: string, depth: number): AvroRecord {
    const record = this.#define<AvroRecord>({
      kind: 'record',
      attributes: json,
      ...namesOf(json, outerNamespace),
      fields: [],
    })
    const namespace = record.name.slice(0, Math.max(0, record.name.lastIndexOf('.')))
    if (!Array.isArray(json.fields)) throw new InvalidAvroSchema(`the record ${excerpt(record.name)} has no fields`)
    if (json.fields.length > LIMITS.columns) throw new InvalidAvroSchema(`it has more than ${LIMITS.columns} columns`)
    const columns = new Set<string>()
    for (const field of json.fields as unknown[]) {
      if (!isRow(field) || typeof field.name !== 'string') throw new InvalidAvroSchema('a field has no name')
      const column = typeof field[NAME_ATTRIBUTE] === 'string' ? field[NAME_ATTRIBUTE] : field.name
      if (columns.has(column)) throw new InvalidAvroSchema(`two fields are called ${excerpt(column)}`)
      columns.add(column)
      const type = this.parse(field.type, namespace, depth + 1)
      const aliases = texts(field.aliases ?? [])
      record.fields.push({ name: field.name, column, aliases, type, default: getField(field, 'default') })
    }
    return record
  }
}

function unionOf(branches: readonly AvroType[]): AvroType {
  if (branches.some((branch) => branch.kind === 'union')) throw new InvalidAvroSchema('a union holds another union')
  return { kind: 'union', attributes: {}, branches }
}

function qualify(name: string, namespace: string): string {
  return name.includes('.') || namespace === '' ? name.replace(/^\./, '') : `${namespace}.${name}`
}

// avsc writes types without a name.
function namesOf(json: Row, outerNamespace: string): Named {
  const namespace = typeof json.namespace === 'string' ? json.namespace : outerNamespace
  const name = typeof json.name === 'string' ? qualify(json.name, namespace) : String(json.type)
  return { name, aliases: texts(json.aliases ?? []) }
}

function texts(json: unknown): readonly string[] {
  if (Array.isArray(json) && json.every((item) => typeof item === 'string')) return json
  throw new InvalidAvroSchema('symbols and aliases must be lists of strings')
}
