import { type Explanation, MalformedRecordError } from '../base/errors.js'
import type { Json } from '../base/json.js'
import { LIMITS } from '../base/units.js'
import type { BadRecord, RecordOrigin } from '../contracts/format.js'
import { stringifyJson } from '../records/json-text.js'

/** Where a row came from. */
export interface Origin extends RecordOrigin {
  readonly path: string
  /** The record as it was read, where it has no bytes of its own. */
  readonly record?: unknown
  readonly position?: Json | undefined
}

/** A step after reading will not take this row. Plain data, so that it can cross threads. */
export interface Refusal extends Pick<Explanation, 'problem' | 'remedy'> {
  readonly row: number
  readonly column: string | undefined
  /** See `BadRecord`. */
  readonly output?: string | undefined
}

export function refusalOf(row: number, { problem, remedy, column }: Omit<Refusal, 'row'>): Refusal {
  return { row, problem, remedy, column }
}

/** JSON, in which each part that cannot be stored, such as an invalid `Date`, is described instead. */
export function describeRecord(value: unknown, holders: readonly unknown[] = []): string {
  try {
    return stringifyJson(value)
  } catch {
    if (holders.includes(value) || holders.length > LIMITS.nestingDepth) return '"[Circular]"'
    const describe = (item: unknown): string => describeRecord(item, [...holders, value])
    if (typeof value !== 'object' || value instanceof Date || value instanceof Error || value instanceof RegExp)
      return JSON.stringify(String(value))
    if (Symbol.iterator in value!) return `[${Array.from(value as Iterable<unknown>, describe).join(',')}]`
    const members = Object.entries(value!).filter(([, item]) => item !== undefined)
    return `{${members.map(([key, item]) => `${JSON.stringify(key)}:${describe(item)}`).join(',')}}`
  }
}

/** The input behind refused rows, once each, although a transform or a change message may have made several of it. */
export function badRecordsOf(refusals: readonly Refusal[], originOf: (row: number) => Origin): BadRecord[] {
  const bad = new Map<unknown, BadRecord>()
  for (const { row, output, ...fault } of refusals) {
    const { raw, record, position, ...place } = originOf(row)
    const key = raw === undefined || place.offsetBytes === undefined ? row : `${place.offsetBytes} ${place.path}`
    if (bad.has(key)) continue
    bad.set(key, {
      error: new MalformedRecordError({ ...fault, ...place }),
      raw: raw ?? Buffer.from(describeRecord(record)),
      ...(output !== undefined && { output }),
      ...(position !== undefined && { position }),
    })
  }
  return [...bad.values()]
}
