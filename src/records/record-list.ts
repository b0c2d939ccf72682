import { isDeepStrictEqual } from 'node:util'
import { LIMITS } from '../base/units.js'
import { Decimal } from './decimal.js'
import { isRow } from './json-text.js'
import type { Row } from './schema.js'
import { LocalDate, LocalTime, Timestamp } from './temporal.js'

/** An instance of the user's class, what it held when it was added, and how to put that in its place. */
type Instance = { readonly original: object; readonly copy: unknown; replace(copy: unknown): void }

const TOO_DEEP = Symbol('too deep')

function isImmutable(value: object): boolean {
  return (
    value instanceof Timestamp || value instanceof Decimal || value instanceof LocalDate || value instanceof LocalTime
  )
}

function copyMembers<Holder extends object>(holder: Holder, depth: number, instances?: Instance[]): Holder {
  const members = holder as Row
  for (const key of Array.isArray(holder) ? holder.keys() : Object.keys(holder)) {
    const value = members[key]
    if (typeof value !== 'object' || value === null) continue
    members[key] = copyOf(value, depth + 1, instances, (copy) => {
      members[key] = copy
    })
  }
  return holder
}

/** What would be written for an instance. */
function contentOf(instance: object, depth: number): unknown {
  if ('toJSON' in instance && typeof instance.toJSON === 'function') return copyOf(instance.toJSON(), depth + 1)
  if (!isRow(instance)) return instance
  return Object.setPrototypeOf(copyMembers({ ...instance }, depth), Object.getPrototypeOf(instance))
}

function copyOf(value: unknown, depth: number, instances?: Instance[], replace?: Instance['replace']): unknown {
  if (typeof value !== 'object' || value === null) return value
  if (depth > LIMITS.nestingDepth + 1) throw TOO_DEEP
  if (Object.getPrototypeOf(value) === Object.prototype) return copyMembers({ ...value }, depth, instances)
  if (Array.isArray(value)) return copyMembers(value.slice(), depth, instances)
  if (isImmutable(value)) return value
  if (value instanceof Date) return new Date(value.getTime())
  if (Buffer.isBuffer(value)) return Buffer.from(value)
  if (ArrayBuffer.isView(value)) return (value as Uint8Array).slice?.() ?? value
  if (value instanceof Map) return new Map(copyOf([...value], depth - 1) as [unknown, unknown][])
  if (value instanceof Set) return new Set(copyOf([...value], depth) as unknown[])
  const copy = contentOf(value, depth)
  if (instances === undefined) return copy
  instances.push({ original: value, copy, replace: replace! })
  return value
}

/** Collects records as they are when they are added, from code that may go on to change or reuse their objects. */
export class RecordList<T> {
  #records: T[] = []
  /** A copy would lack their private fields, so it stands in only for one that has changed. */
  #instances: Instance[] = []

  get length(): number {
    return this.#records.length
  }

  push(record: T): number {
    const [records, index] = [this.#records, this.#records.length]
    try {
      const replace = (copy: unknown): void => {
        records[index] = copy as T
      }
      return records.push(copyOf(record, 0, this.#instances, replace) as T)
    } catch (error) {
      // It nests in a circle, which is for the sink to refuse.
      if (error === TOO_DEEP) return records.push(record)
      throw error
    }
  }

  /** Empties the list. */
  take(): T[] {
    for (const { original, copy, replace } of this.#instances.splice(0))
      if (!isDeepStrictEqual(contentOf(original, 0), copy)) replace(copy)
    const records = this.#records
    this.#records = []
    return records
  }
}
