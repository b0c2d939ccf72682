import type { EncoderFormat, StreamFormat } from '../../src/contracts/format.js'
import type { Row } from '../../src/records/schema.js'
import { type ChangeOptions, changeFormat } from '../change-logs/format.js'
import { CANAL_DIALECT } from './dialect.js'

export type { ChangeOptions } from '../change-logs/format.js'
export type { ChangeKind } from '../change-logs/message.js'

/** Canal's change messages as rows that keep their kind. */
export function canalJson<T = Row>(options: ChangeOptions = {}): StreamFormat<T> & EncoderFormat<T> {
  return changeFormat(CANAL_DIALECT, options)
}
