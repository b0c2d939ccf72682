import { excerpt } from '../../src/base/errors.js'
import {
  type Change,
  type ChangeDialect,
  type JsonPart,
  type Members,
  markedKind,
  notAChange,
} from '../change-logs/message.js'

const NAME = 'canal-json'
const NUMERIC_TYPE = /^"(?:(?:tiny|small|medium|big)?int|integer|decimal|numeric|float|double|real)\b(?!.*zerofill)/i
const QUOTED_NUMBER = /^"-?(?:0|[1-9]\d*)(?:\.\d+)?(?:[eE][+-]?\d+)?"$/

/** Canal writes every value as a string. Those of numeric columns become numbers again. */
function rowsOf(message: ReadonlyMap<string, JsonPart>, key: 'data' | 'old'): Members[] | undefined {
  const types = message.get('mysqlType')?.members
  return message.get(key)?.items?.map((item) => {
    const members = key === 'old' && item.isNull ? [] : item.members
    if (members === undefined) throw notAChange(NAME, `"${key}" holds something that is not a row`)
    const isNumber = (name: string, text: string): boolean =>
      NUMERIC_TYPE.test(types?.get(name)?.text ?? '') && QUOTED_NUMBER.test(text)
    return new Map(Array.from(members, ([name, { text }]) => [name, isNumber(name, text) ? text.slice(1, -1) : text]))
  })
}

function changesOf(message: ReadonlyMap<string, JsonPart>): Change[] {
  const type = message.get('type')?.text.replaceAll('"', '')
  if (type === undefined) throw notAChange(NAME, 'the message has no "type"')
  // A change to a table's definition changes no row, but a truncation removes rows that it does not list.
  if (type !== 'TRUNCATE' && (message.get('isDdl')?.text === 'true' || type === 'CREATE' || type === 'QUERY')) return []
  if (!['INSERT', 'UPDATE', 'DELETE'].includes(type))
    throw notAChange(NAME, `the type ${excerpt(type)} is not a change to listed rows`)
  const rows = rowsOf(message, 'data')
  if (rows === undefined) throw notAChange(NAME, 'the message has no list of rows in "data"')
  if (type !== 'UPDATE')
    return rows.map((row) => ({ kind: markedKind(type === 'INSERT' ? 'insert' : 'delete', message), row }))
  const old = rowsOf(message, 'old')
  if (old !== undefined && old.length !== rows.length) throw notAChange(NAME, '"old" and "data" have different lengths')
  return rows.flatMap((row, index): Change[] => {
    const after: Change = { kind: 'update_after', row }
    // `old` has only the columns that changed.
    return old === undefined ? [after] : [{ kind: 'update_before', row: new Map([...row, ...old[index]!]) }, after]
  })
}

export const CANAL_DIALECT: ChangeDialect = {
  name: NAME,
  decode(part) {
    const message = part.members
    if (message === undefined) throw notAChange(NAME, 'the message is not a JSON object')
    const changes = changesOf(message)
    for (const key of ['data', 'old', 'mysqlType', 'sqlType']) message.delete(key)
    return { changes, metadata: message }
  },
  encode(before, after) {
    if (before !== undefined && after !== undefined) return `"data":[${after}],"old":[${before}],"type":"UPDATE"`
    return `"data":[${before ?? after}],"type":"${before === undefined ? 'INSERT' : 'DELETE'}"`
  },
}
