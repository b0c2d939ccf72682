import { excerpt } from '../../src/base/errors.js'
import {
  type Change,
  type ChangeDialect,
  type ChangeKind,
  type JsonPart,
  markedKind,
  notAChange,
} from '../change-logs/message.js'
import { type Decoder, decodersOf } from './logical-types.js'

const NAME = 'debezium-json'

function changesOf(
  payload: ReadonlyMap<string, JsonPart>,
  decoders: ReadonlyMap<unknown, Decoder> | undefined,
): Change[] {
  const change = (kind: ChangeKind, side: 'before' | 'after'): Change => {
    const members = payload.get(side)?.members
    if (members === undefined) throw notAChange(NAME, `the message has no row in "${side}"`)
    return { kind, row: new Map(Array.from(members, ([key, { text }]) => [key, decoders?.get(key)?.(text) ?? text])) }
  }
  const operation = payload.get('op')?.text
  if (operation === '"c"' || operation === '"r"') return [change(markedKind('insert', payload), 'after')]
  if (operation === '"d"') return [change(markedKind('delete', payload), 'before')]
  if (operation === undefined) throw notAChange(NAME, 'the message has no "op"')
  if (operation !== '"u"')
    throw notAChange(NAME, `the operation ${excerpt(operation.replaceAll('"', ''))} is not a change to one row`)
  // PostgreSQL leaves the old row out unless the table's replica identity is FULL.
  const hasBefore = payload.get('before')?.isNull === false
  return [...(hasBefore ? [change('update_before', 'before')] : []), change('update_after', 'after')]
}

export function debeziumDialect(): ChangeDialect {
  // Every message repeats its table's schema.
  let last: { readonly schema: string; readonly decoders: ReadonlyMap<unknown, Decoder> } | undefined
  return {
    name: NAME,
    decode(message) {
      const outer = message.members
      const inner = outer?.has('op') ? undefined : outer?.get('payload')
      // A tombstone follows a delete, for Kafka's log compaction. It changes nothing.
      if ((inner ?? message).isNull) return { changes: [], metadata: new Map() }
      const payload = inner === undefined ? outer : inner.members
      if (payload === undefined) throw notAChange(NAME, 'the message is not a JSON object')
      const schema = inner && outer?.get('schema')?.text
      if (schema !== undefined && schema !== last?.schema) last = { schema, decoders: decodersOf(schema) }
      const changes = changesOf(payload, schema === undefined ? undefined : last?.decoders)
      payload.delete('before')
      payload.delete('after')
      return { changes, metadata: payload }
    },
    encode(before, after) {
      const operation = before === undefined ? 'c' : after === undefined ? 'd' : 'u'
      return `"before":${before ?? null},"after":${after ?? null},"op":"${operation}"`
    },
  }
}
