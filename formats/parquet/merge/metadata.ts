import type { MetadataEntry } from '../../../src/contracts/merger.js'
import { Unmergeable } from '../../../src/contracts/merger.js'
import { changeArrowMetadata, readArrowSchema } from './arrow-schema.js'
import { FileMetaData, KeyValue } from './fields.js'
import type { RawStruct } from './raw-struct.js'

const PANDAS = 'pandas'
const ARROW_SCHEMA = 'ARROW:schema'
const RANGE_STOP = /("index_columns":\s*\[\s*\{[^{}]*"stop":\s*)\d+/

type PandasIndex = string | { kind?: unknown; name?: unknown; start?: unknown; stop?: unknown; step?: unknown } | null

function indexesOf(json: string): readonly PandasIndex[] {
  try {
    return [...JSON.parse(json).index_columns]
  } catch {
    throw new Unmergeable('its pandas metadata cannot be read')
  }
}

/**
 * pandas stores a RangeIndex as its bounds, and not as a column. The default one only numbers the rows, and goes on doing
 * so for `rows` of them. Any other labels the rows of this one file.
 */
function resizePandasIndex(json: string, rows: number): string {
  if (indexesOf(json).every((index) => typeof index === 'string')) return json
  // The text is edited, because parsing and printing it would round large numbers.
  const resized = json.replace(RANGE_STOP, `$1${rows}`)
  const [index, other] = indexesOf(resized)
  const { kind, name, start, stop, step } = (typeof index === 'object' && index) || {}
  if (other === undefined && kind === 'range' && name === null && start === 0 && stop === rows && step === 1)
    return resized
  throw new Unmergeable('its pandas index is a range that labels the rows of this file alone')
}

/** The key-value metadata, with values that are equal if they differ only by the number of rows. */
export function comparableMetadata(footer: RawStruct): MetadataEntry[] {
  return footer
    .structs(FileMetaData.metadata)
    .flatMap((entry): MetadataEntry[] => {
      const [key, value] = [String(entry.bytes(KeyValue.key)), entry.bytes(KeyValue.value)?.toString('latin1') ?? '']
      if (key !== ARROW_SCHEMA) return [[key, value]]
      const { columns, metadata } = readArrowSchema(value)
      return [[key, columns], ...metadata]
    })
    .map(([key, value]) => [key, key === PANDAS ? resizePandasIndex(value, 0) : value])
}

/** The footer for another number of rows. */
export function withRowCount(footer: RawStruct, rows: number): RawStruct {
  const resize = (json: Buffer): Buffer => Buffer.from(resizePandasIndex(json.toString('latin1'), rows), 'latin1')
  const entries = footer.structs(FileMetaData.metadata).map((entry) => {
    const [key, value] = [String(entry.bytes(KeyValue.key)), entry.bytes(KeyValue.value)!]
    if (key === PANDAS) return entry.with({ [KeyValue.value]: resize(value) })
    if (key !== ARROW_SCHEMA) return entry
    return entry.with({ [KeyValue.value]: Buffer.from(changeArrowMetadata(String(value), PANDAS, resize)) })
  })
  return footer.with({ [FileMetaData.rows]: rows, ...(entries.length > 0 && { [FileMetaData.metadata]: entries }) })
}
