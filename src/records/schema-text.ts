import { excerpt, UsageError } from '../base/errors.js'
import { LIMITS } from '../base/units.js'
import { childFields, type DataType, type Field, isIntegerKind, type Schema, type TimeUnit } from './schema.js'

/** A schema as people write it: `{ id: 'int64 not null' }`, or the longer form that `millrace schema` prints. */
export type SchemaDefinition =
  | Readonly<Record<string, string>>
  | {
      readonly fields: readonly {
        readonly name: string
        readonly type: string | DataType
        readonly nullable?: boolean
        readonly id?: number | undefined
      }[]
      readonly strict?: boolean
    }

const PLAIN_KINDS = ['null', 'boolean', 'float32', 'float64', 'date', 'binary', 'uuid', 'string', 'json'] as const
const ALIASES = new Map(
  Object.entries({
    bool: 'boolean',
    tinyint: 'int8',
    smallint: 'int16',
    int: 'int32',
    integer: 'int32',
    long: 'int64',
    bigint: 'int64',
    float: 'float32',
    double: 'float64',
    text: 'string',
    varchar: 'string',
    bytes: 'binary',
    array: 'list',
  }),
)
const TYPE_HELP =
  'Use boolean, int8 to int64, uint8 to uint64, float32, float64, decimal(18, 2), string, binary, uuid, json, date, ' +
  'time(us), timestamp(ms), timestamp(ns, utc), list<T>, map<K, V> or struct<name: T>'

// Parquet stores a field id in 32 signed bits.
const MAX_FIELD_ID = 2 ** 31 - 1

/** A type as people write it, without its field ids. */
export function formatType(type: DataType): string {
  return spellType(type, false)
}

function spellType(type: DataType, withIds: boolean): string {
  const spellChild = (child: Field): string => {
    const id = withIds && child.id !== undefined ? ` id ${spellId(child.id)}` : ''
    if (type.kind !== 'struct') return spellType(child.type, withIds) + id
    const name = /^\w+$/.test(child.name) ? child.name : JSON.stringify(child.name)
    return `${name}: ${spellType(child.type, withIds)}${child.nullable ? '' : ' not null'}${id}`
  }
  switch (type.kind) {
    case 'decimal':
      return `decimal(${type.precision}, ${type.scale})`
    case 'time':
      return `time(${type.unit})`
    case 'timestamp':
      return `timestamp(${type.unit}${type.utc ? ', utc' : ''})`
    case 'list':
    case 'map':
    case 'struct':
      return `${type.kind}<${childFields(type).map(spellChild).join(', ')}>`
    default:
      return type.kind
  }
}

/** Quoted if it is text, so that `"1"` does not pass for the number. */
function spellId(id: unknown): string {
  return typeof id === 'string' ? JSON.stringify(id) : String(id)
}

function parseId(column: string, text: string): number {
  if (/^\d+$/.test(text) && Number(text) <= MAX_FIELD_ID) return Number(text)
  throw new UsageError({
    problem: `the schema gives column ${excerpt(column)} the field id ${excerpt(text)}, which is not valid`,
    remedy: `Use a whole number from 0 to ${MAX_FIELD_ID}`,
  })
}

/** JSON text that `parseSchema` takes back, one column to a line. */
export function formatSchema(schema: Schema): string {
  const lines = schema.fields.map(({ name, type, nullable, id }) => {
    const rest = (nullable ? '' : ', "nullable": false') + (id === undefined ? '' : `, "id": ${id}`)
    return `\n    { "name": ${JSON.stringify(name)}, "type": ${JSON.stringify(spellType(type, true))}${rest} }`
  })
  return `{\n  "fields": [${lines.join(',')}\n  ]${schema.strict ? ',\n  "strict": true' : ''}\n}`
}

class TypeParser {
  readonly #column: string
  readonly #text: string
  readonly #tokens: string[]

  constructor(column: string, text: string) {
    this.#column = column
    this.#text = text
    // The word after `id` is one token, so that a message can show all of a mistake such as `-1.5`.
    this.#tokens = (text.match(/"(?:[^"\\]|\\.)*"|(?<=\bid\s+)[^\s,:>]+|[\p{L}\p{N}_]+|\S/giu) ?? []).reverse()
  }

  parse(): Field {
    const field = this.#field(this.#column, 0)
    return this.#tokens.length === 0 ? field : this.#fail()
  }

  #field(name: string, depth: number): Field {
    const type = this.#type(depth)
    const required = this.#accept('not') && this.#expect('null')
    const id = this.#id()
    return { name, type, nullable: !required, ...(id !== undefined && { id }) }
  }

  #id(): number | undefined {
    return this.#accept('id') ? parseId(this.#column, this.#next()) : undefined
  }

  #type(depth: number): DataType {
    if (depth > LIMITS.nestingDepth) this.#fail()
    const word = this.#next().toLowerCase()
    const kind = ALIASES.get(word) ?? word
    if (isIntegerKind(kind)) return { kind }
    if (kind === 'decimal') {
      const [precision = 0, scale = 0] = this.#arguments().map(Number)
      return precision >= 1 && scale >= 0 && scale <= precision ? { kind, precision, scale } : this.#fail()
    }
    if (kind === 'time' || kind === 'timestamp' || kind === 'timestamptz') {
      const words = this.#arguments()
      const [unit = 'us', ...rest] = words.filter((argument) => kind === 'time' || argument !== 'utc')
      if (rest.length > 0 || !['ms', 'us', 'ns'].includes(unit)) this.#fail()
      if (kind === 'time') return { kind, unit: unit as TimeUnit }
      return { kind: 'timestamp', unit: unit as TimeUnit, utc: kind === 'timestamptz' || words.includes('utc') }
    }
    if (kind === 'list' || kind === 'map') {
      const parts = this.#enclosed('<', '>', () => ({ type: this.#type(depth + 1), id: this.#id() }))
      const [first, second] = parts
      if (first === undefined || parts.length !== (kind === 'list' ? 1 : 2)) return this.#fail()
      const idAs = (key: string, id: number | undefined): object => (id === undefined ? {} : { [key]: id })
      return kind === 'list'
        ? { kind, element: first.type, ...idAs('elementId', first.id) }
        : { kind, key: first.type, value: second!.type, ...idAs('keyId', first.id), ...idAs('valueId', second!.id) }
    }
    if (kind === 'struct') return { kind, fields: unique(this.#enclosed('<', '>', () => this.#structField(depth))) }
    const plain = PLAIN_KINDS.find((candidate) => candidate === kind)
    return plain === undefined ? this.#fail() : { kind: plain }
  }

  #structField(depth: number): Field {
    const name = this.#next()
    this.#expect(':')
    return this.#field(name.startsWith('"') ? (JSON.parse(name) as string) : name, depth + 1)
  }

  #arguments(): string[] {
    return this.#tokens.at(-1) === '(' ? this.#enclosed('(', ')', () => this.#next().toLowerCase()) : []
  }

  #enclosed<T>(open: string, close: string, item: () => T): T[] {
    this.#expect(open)
    const items: T[] = []
    while (!this.#accept(close)) {
      if (items.length > 0) this.#expect(',')
      items.push(item())
    }
    return items
  }

  #next(): string {
    return this.#tokens.pop() ?? this.#fail()
  }

  #accept(token: string): boolean {
    return this.#tokens.at(-1)?.toLowerCase() === token && this.#tokens.pop() !== undefined
  }

  #expect(token: string): true {
    return this.#accept(token) || this.#fail()
  }

  #fail(): never {
    const problem = `the schema gives column ${excerpt(this.#column)} the type ${excerpt(this.#text)}, which is not valid`
    throw new UsageError({ problem, remedy: TYPE_HELP })
  }
}

function unique(fields: Field[]): Field[] {
  const seen = new Set<string>()
  for (const { name } of fields) {
    if (seen.has(name)) throw new UsageError({ problem: `the schema lists ${excerpt(name)} twice`, remedy: 'Keep one' })
    seen.add(name)
  }
  return fields
}

/** Refuses a field id that is given twice, at any depth. */
function withUniqueIds(fields: readonly Field[], owners = new Map<number, string>(), prefix = ''): readonly Field[] {
  for (const { name, type, id } of fields) {
    const path = prefix + name
    if (id !== undefined && owners.has(id)) {
      const problem = `the schema gives the field id ${id} to both ${excerpt(owners.get(id)!)} and ${excerpt(path)}`
      throw new UsageError({ problem, remedy: 'Give each an id of its own' })
    }
    if (id !== undefined) owners.set(id, path)
    withUniqueIds(childFields(type), owners, `${path}.`)
  }
  return fields
}

function parseField(name: unknown, type: unknown, nullable?: unknown, id?: unknown): Field {
  const isDataType = typeof type === 'object' && type !== null && 'kind' in type
  if (typeof name !== 'string' || (typeof type !== 'string' && !isDataType)) {
    throw new UsageError({
      problem: `the schema has no name or type for column ${excerpt(String(name))}`,
      remedy: TYPE_HELP,
    })
  }
  const field = new TypeParser(name, typeof type === 'string' ? type : spellType(type as DataType, true)).parse()
  return {
    ...field,
    ...(nullable === false && { nullable }),
    ...(id !== undefined && { id: parseId(name, spellId(id)) }),
  }
}

/** Checks a definition, which may come straight from a user's JSON file. */
export function parseSchema(definition: SchemaDefinition): Schema {
  if (typeof definition !== 'object' || definition === null || Array.isArray(definition)) {
    throw new UsageError({
      problem: 'the schema is not an object',
      remedy: 'Write it as { "id": "int64", "name": "string" }, or start from the output of `millrace schema`',
    })
  }
  const { fields, strict } = definition
  if (!Array.isArray(fields))
    return { fields: withUniqueIds(Object.entries(definition).map(([name, type]) => parseField(name, type))) }
  const parsed = withUniqueIds(
    unique(fields.map((field) => parseField(field?.name, field?.type, field?.nullable, field?.id))),
  )
  return strict === true ? { fields: parsed, strict } : { fields: parsed }
}
