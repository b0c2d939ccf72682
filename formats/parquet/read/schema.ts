import { isUtf8 } from 'node:buffer'
import { excerpt } from '../../../src/base/errors.js'
import { LIMITS } from '../../../src/base/units.js'
import {
  childTypes,
  type DataType,
  type Field,
  findField,
  type Schema,
  type TimeUnit,
} from '../../../src/records/schema.js'
import { checkSize, Damage, forColumn } from '../../binary/damage.js'
import { reinterpretBytes } from '../../binary/text.js'
import { Converted, EMPTY_STRUCT_FIELD, Logical, Physical, Repetition } from '../constants.js'
import { scalarTypeOf } from './scalar-type.js'
import { required, type Struct } from './thrift.js'

/** The levels at which something is present. */
export interface Levels {
  readonly definition: number
  readonly repetition: number
}

/** A column of the file. */
export interface Leaf extends Levels {
  readonly index: number
  readonly name: string
  readonly physical: number
  /** Of one value; 0 if it varies. */
  readonly widthBytes: number
  readonly type: DataType
  /** False where the bounds follow another order than `type`, as those of a geometry do. */
  readonly hasKnownOrder: boolean
  /** The stored unit of a 96-bit timestamp. */
  readonly longUnit?: TimeUnit
}

/** A field, list element, map key or map value. */
export interface Node extends Field, Levels {
  readonly children: readonly Node[]
  readonly leaves: readonly Leaf[]
}

export interface TypeHints {
  readonly declared?: Schema | undefined
  /** The 96-bit timestamp leaves whose range needs microseconds. */
  readonly wideTimestamps?: ReadonlySet<number>
}

interface Element {
  readonly name: string
  readonly path: string
  readonly details: Struct
  readonly isRepeated: boolean
  /** Undefined for a leaf. */
  readonly children: readonly Element[] | undefined
  readonly leafIndex: number
}

const WIDTHS: Readonly<Record<number, number>> = {
  [Physical.boolean]: 1,
  [Physical.int32]: 4,
  [Physical.int64]: 8,
  [Physical.int96]: 12,
  [Physical.float]: 4,
  [Physical.double]: 8,
  [Physical.bytes]: 0,
}
const FLATTEN = 'If the file is not damaged, write it again with a simpler schema'

/** The top-level fields of a file's schema. */
export function readSchema(elements: readonly Struct[], hints: TypeHints = {}): readonly Node[] {
  const root = new ElementReader(elements).next(undefined, 0)
  const declared: DataType = { kind: 'struct', fields: hints.declared?.fields ?? [] }
  return new NodeBuilder(hints).fields(root.children ?? [], { definition: 0, repetition: 0 }, declared, 0)
}

export function schemaOf(nodes: readonly Node[]): Schema {
  return { fields: nodes.map(({ name, type, nullable }) => ({ name, type, nullable })) }
}

/** Makes a tree of the footer's flat list. */
class ElementReader {
  readonly #elements: readonly Struct[]
  #at = 0
  #leafCount = 0

  constructor(elements: readonly Struct[]) {
    this.#elements = elements
  }

  next(prefix: string | undefined, depth: number): Element {
    // A list or map takes two elements for one level.
    if (depth > LIMITS.nestingDepth * 2 + 1) throw tooDeep()
    const details = required(this.#elements[this.#at++], 'a part of the schema')
    if (!isUtf8(required(details.bytes(4), 'a column name'))) throw new Damage('a column name is not valid UTF-8')
    const name = details.text(4)!
    const path = prefix === undefined ? '' : prefix + name
    const element = { name, path, details, isRepeated: details.number(3) === Repetition.repeated }
    const childCount = details.number(5) ?? 0
    if (childCount <= 0 && depth > 0) return { ...element, children: undefined, leafIndex: this.#leafCount++ }
    if (childCount > LIMITS.columns) throw new Damage(`there are more than ${LIMITS.columns} columns`, FLATTEN)
    const children = Array.from({ length: childCount }, () => this.next(depth === 0 ? '' : `${path}.`, depth + 1))
    if (depth === 0 && this.#at < this.#elements.length) throw new Damage('the schema has elements outside its root')
    return { ...element, children, leafIndex: -1 }
  }
}

class NodeBuilder {
  readonly #hints: TypeHints

  constructor(hints: TypeHints) {
    this.#hints = hints
  }

  fields(elements: readonly Element[], levels: Levels, declared: DataType | undefined, depth: number): Node[] {
    const names = new Set<string>()
    return elements.map((element) => {
      if (names.has(element.name))
        throw new Damage(`two columns are called ${excerpt(element.path)}`, 'Write the file again with distinct names')
      names.add(element.name)
      const wanted = declared?.kind === 'struct' ? findField(declared, element.name)?.type : undefined
      return this.#field(element, levels, wanted, depth)
    })
  }

  #field(element: Element, above: Levels, declared: DataType | undefined, depth: number): Node {
    if (element.isRepeated) {
      const item = this.#value(element, repeated(above), false, declared && childTypes(declared)[0], depth + 1)
      return group(element, above, false, { kind: 'list', element: item.type }, [item])
    }
    const nullable = element.details.number(3) === Repetition.optional
    const levels = { ...above, definition: above.definition + (nullable ? 1 : 0) }
    return this.#value(element, levels, nullable, declared, depth)
  }

  #value(element: Element, levels: Levels, nullable: boolean, declared: DataType | undefined, depth: number): Node {
    if (depth > LIMITS.nestingDepth) throw tooDeep()
    if (element.children === undefined) {
      const leaf = this.#leaf(element, levels, declared)
      const { type } = leaf
      return {
        name: element.name,
        id: element.details.number(9),
        type,
        nullable: nullable || type.kind === 'null',
        ...levels,
        children: [],
        leaves: [leaf],
      }
    }
    const entry = element.children.length === 1 && element.children[0]!.isRepeated ? element.children[0] : undefined
    const annotation = entry && annotationOf(element.details)
    const parts = entry?.children ?? []
    const wanted = declared ? childTypes(declared) : []
    const part = (index: number): Node => this.#field(parts[index]!, repeated(levels), wanted[index], depth + 1)
    if (annotation === 'map' && parts.length === 2) {
      const [key, value] = [part(0), part(1)]
      return group(element, levels, nullable, { kind: 'map', key: key.type, value: value.type }, [key, value])
    }
    // A map without values is a list of its keys.
    if (annotation !== undefined) {
      const item =
        parts.length === 1 && (annotation === 'map' || wrapsElement(element, entry!))
          ? part(0)
          : this.#value(entry!, repeated(levels), false, wanted[0], depth + 1)
      return group(element, levels, nullable, { kind: 'list', element: item.type }, [item])
    }
    const children = this.fields(element.children, levels, declared, depth + 1)
    const isEmpty =
      children.length === 1 && children[0]!.name === EMPTY_STRUCT_FIELD && children[0]!.type.kind === 'null'
    return group(
      element,
      levels,
      nullable,
      { kind: 'struct', fields: isEmpty ? [] : schemaOf(children).fields },
      children,
    )
  }

  #leaf({ details, path, leafIndex }: Element, levels: Levels, declared: DataType | undefined): Leaf {
    return forColumn(path, () => {
      const physical = details.count(1)
      const { type: stored, ignoresAnnotation } = scalarTypeOf(details)
      const widthBytes = WIDTHS[physical] ?? checkSize('a value', details.count(2))
      const leaf = { index: leafIndex, name: path, physical, widthBytes, ...levels }
      if (stored.kind !== 'timestamp' || physical === Physical.int64)
        return { ...leaf, type: reinterpretBytes(stored, declared), hasKnownOrder: !ignoresAnnotation }
      // No unit holds all of 96 bits in 64, and INT96 does not say whether it is UTC.
      let type = this.#hints.wideTimestamps?.has(leafIndex) ? { ...stored, unit: 'us' as const } : stored
      if (declared?.kind === 'timestamp')
        type = physical === Physical.int96 ? declared : { ...stored, unit: declared.unit }
      return { ...leaf, type, hasKnownOrder: false, longUnit: stored.unit }
    })
  }
}

function annotationOf(details: Struct): 'list' | 'map' | undefined {
  const [logical, converted] = [details.struct(10)?.member, details.number(6)]
  if (logical === Logical.list || converted === Converted.list) return 'list'
  const isMap = logical === Logical.map || converted === Converted.map || converted === Converted.mapKeyValue
  return isMap ? 'map' : undefined
}

/** Whether a list's repeated group of one field is the standard middle level. In older layouts it is the element. */
function wrapsElement(list: Element, entry: Element): boolean {
  return !entry.children![0]!.isRepeated && entry.name !== 'array' && entry.name !== `${list.name}_tuple`
}

/** The levels of the elements of a list or map that is present at these. */
export function repeated({ definition, repetition }: Levels): Levels {
  return { definition: definition + 1, repetition: repetition + 1 }
}

function group(element: Element, levels: Levels, nullable: boolean, type: DataType, children: readonly Node[]): Node {
  const [{ name }, id] = [element, element.details.number(9)]
  return { name, id, type, nullable, ...levels, children, leaves: children.flatMap((child) => child.leaves) }
}

function tooDeep(): Damage {
  return new Damage(`the schema nests deeper than ${LIMITS.nestingDepth} levels`, FLATTEN)
}
