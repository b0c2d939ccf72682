import type { EncoderFormat, StreamFormat } from '../../src/contracts/format.js'
import type { Row } from '../../src/records/schema.js'
import { type ChangeOptions, changeFormat } from '../change-logs/format.js'
import { debeziumDialect } from './dialect.js'

export type { ChangeOptions } from '../change-logs/format.js'
export type { ChangeKind } from '../change-logs/message.js'

/** Debezium's change messages as rows that keep their kind. It reads them with or without the schema envelope. */
export function debeziumJson<T = Row>(options: ChangeOptions = {}): StreamFormat<T> & EncoderFormat<T> {
  return changeFormat(debeziumDialect(), options)
}
