import { excerpt, UsageError } from '../base/errors.js'
import { LIMITS } from '../base/units.js'
import { type DataType, type Field, isIntegerKind, type Schema, type TimeUnit } from './schema.js'

/** A schema as people write it: `{ id: 'int64 not null' }`, or the longer form that `millrace schema` prints. */
export type SchemaDefinition =
  | Readonly<Record<string, string>>
  | {
      readonly fields: readonly {
        readonly name: string
        readonly type: string | DataType
        readonly nullable?: boolean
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

export function formatType(type: DataType): string {
  switch (type.kind) {
    case 'decimal':
      return `decimal(${type.precision}, ${type.scale})`
    case 'time':
      return `time(${type.unit})`
    case 'timestamp':
      return `timestamp(${type.unit}${type.utc ? ', utc' : ''})`
    case 'list':
      return `list<${formatType(type.element)}>`
    case 'map':
      return `map<${formatType(type.key)}, ${formatType(type.value)}>`
    case 'struct':
      return `struct<${type.fields.map(formatStructField).join(', ')}>`
    default:
      return type.kind
  }
}

function formatStructField({ name, type, nullable }: Field): string {
  return `${/^\w+$/.test(name) ? name : JSON.stringify(name)}: ${formatType(type)}${nullable ? '' : ' not null'}`
}

/** JSON text that `parseSchema` takes back, one column to a line. */
export function formatSchema(schema: Schema): string {
  const lines = schema.fields.map(({ name, type, nullable }) => {
    const required = nullable ? '' : ', "nullable": false'
    return `\n    { "name": ${JSON.stringify(name)}, "type": ${JSON.stringify(formatType(type))}${required} }`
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
    this.#tokens = (text.match(/"(?:[^"\\]|\\.)*"|[\p{L}\p{N}_]+|\S/gu) ?? []).reverse()
  }

  parse(): Field {
    const field = this.#field(this.#column, 0)
    return this.#tokens.length === 0 ? field : this.#fail()
  }

  #field(name: string, depth: number): Field {
    const type = this.#type(depth)
    const required = this.#accept('not') && this.#expect('null')
    return { name, type, nullable: !required }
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
      const [first, second, ...rest] = this.#enclosed('<', '>', () => this.#type(depth + 1))
      if (kind === 'list') return first && !second ? { kind, element: first } : this.#fail()
      return first && second && rest.length === 0 ? { kind, key: first, value: second } : this.#fail()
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

function parseField(name: unknown, type: unknown, nullable?: unknown): Field {
  const isDataType = typeof type === 'object' && type !== null && 'kind' in type
  if (typeof name !== 'string' || (typeof type !== 'string' && !isDataType)) {
    throw new UsageError({
      problem: `the schema has no name or type for column ${excerpt(String(name))}`,
      remedy: TYPE_HELP,
    })
  }
  const field = new TypeParser(name, typeof type === 'string' ? type : formatType(type as DataType)).parse()
  return nullable === false ? { ...field, nullable } : field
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
    return { fields: Object.entries(definition).map(([name, type]) => parseField(name, type)) }
  const parsed = unique(fields.map((field) => parseField(field?.name, field?.type, field?.nullable)))
  return strict === true ? { fields: parsed, strict } : { fields: parsed }
}
