import type { ColumnStatistics } from '../../../src/contracts/format.js'
import {
  childFields,
  type DataType,
  type Field,
  isNested,
  NANOS_PER_UNIT,
  type Schema,
} from '../../../src/records/schema.js'
import { LocalTime } from '../../../src/records/temporal.js'
import { columnStatistics } from '../../statistics/column-statistics.js'
import { WRITER_VERSION } from '../constants.js'
import { boundsOf, type Provenance, type ValueRange } from '../read/ranges.js'
import type { Statistics } from '../statistics.js'
import type { OrcType } from '../types.js'
import { layoutOfSchema } from './layout.js'

const OWN_FILE: Provenance = { isFromJava: false, writerVersion: WRITER_VERSION, isHybridCalendar: false }

/** A file's statistics, from those that its footer has for each type id. */
export function fileStatistics(schema: Schema, byId: readonly Statistics[]): ColumnStatistics[] {
  // `rows` is undefined inside a list or a map, whose nulls the footer does not count.
  const describe = (
    fields: readonly Field[],
    parent: OrcType,
    above: readonly string[],
    rows?: number,
  ): ColumnStatistics[] =>
    fields.flatMap((field, index) => {
      const [{ type }, stored, path] = [field, parent.children[index]!, [...above, field.name]]
      if (isNested(type)) return describe(childFields(type), stored, path, type.kind === 'struct' ? rows : undefined)
      const statistics = byId[stored.id]!
      const count = statistics.count!
      return columnStatistics(field, path, {
        valueCount: rows ?? count,
        nullCount: rows === undefined ? undefined : rows - count,
        bounds: count > 0 ? ownBounds(stored, type, statistics) : undefined,
      })
    })
  return describe(schema.fields, layoutOfSchema(schema), [], byId[0]!.count)
}

function ownBounds(stored: OrcType, type: DataType, statistics: Statistics): ValueRange | undefined {
  if (type.kind !== 'time') return boundsOf(OWN_FILE, stored, type, statistics)
  const timeOf = (count: unknown): LocalTime => new LocalTime((count as bigint) * NANOS_PER_UNIT[type.unit])
  return [timeOf(statistics.min), timeOf(statistics.max)]
}
