// Manifests and manifest lists as Avro files. Their values pass without logical types: a date is its number of days, a
// decimal its bytes, and a map a list of keys and values. Writers differ in the annotations, and the table's schema tells.

import { CODEC_KEY, Container, encodeHeader, SCHEMA_KEY } from '../../../formats/avro/container.js'
import type { FileSchema } from '../../../formats/avro/file-schema.js'
import { RowDecoder } from '../../../formats/avro/row-decoder.js'
import { AvroWriter } from '../../../formats/avro/writer.js'
import { locate } from '../../../formats/binary/damage.js'
import { fieldsOf, rowShapeOf } from '../../../formats/schemas/avro-shape.js'
import { parseAvroSchema } from '../../../formats/schemas/avro-types.js'
import type { FileSystem } from '../../contracts/file-system.js'
import { ColumnBatch } from '../../records/batch.js'
import { getField, type Row } from '../../records/schema.js'
import { openListed } from '../metadata-files.js'

const CODEC = 'deflate'
const BLOCK_ROWS = 2000

function withoutLogicalTypes(schemaText: string): string {
  return JSON.stringify(JSON.parse(schemaText, (key, value: unknown) => (key === 'logicalType' ? undefined : value)))
}

export interface AvroContent {
  readonly rows: readonly Row[]
  readonly metadata: ReadonlyMap<string, Buffer>
  readonly sizeBytes: number
}

export async function readAvroFile(fileSystem: FileSystem, path: string): Promise<AvroContent> {
  const input = await openListed(fileSystem, path)
  try {
    const container = new Container(input)
    const header = await container.readHeader()
    const decoder = await RowDecoder.open({ ...header, schemaText: withoutLogicalTypes(header.schemaText) })
    const batches: ColumnBatch[] = []
    for (let at = header.sizeBytes; at < input.sizeBytes; ) {
      const block = await container.readBlock(header, at)
      for (const { batch } of decoder.decode(block)) batches.push(batch)
      at = block.endBytes
    }
    const rows = [...batches, decoder.flush()].flatMap((batch) => [...batch])
    return { rows, metadata: header.metadata, sizeBytes: input.sizeBytes }
  } catch (error) {
    throw locate(error, path, undefined)
  } finally {
    await input.close()
  }
}

const fileSchemas = new Map<string, FileSchema>()

function fileSchemaOf(text: string): FileSchema {
  if (!fileSchemas.has(text)) {
    const shape = rowShapeOf(parseAvroSchema(JSON.parse(withoutLogicalTypes(text))))
    fileSchemas.set(text, { text, shape, schema: { fields: fieldsOf(shape) } })
  }
  return fileSchemas.get(text)!
}

/** Of each row it takes the members that the schema has. */
export async function encodeAvroFile(
  path: string,
  avroSchema: unknown,
  metadata: Readonly<Record<string, string>>,
  rows: readonly object[],
): Promise<Uint8Array> {
  const fileSchema = fileSchemaOf(JSON.stringify(avroSchema))
  const { sync, ...state } = new AvroWriter(path, fileSchema, CODEC, undefined).snapshot() as { sync: string }
  const writer = new AvroWriter(path, fileSchema, CODEC, { ...state, sync, hasHeader: true })
  const entries = Object.entries({ ...metadata, [SCHEMA_KEY]: fileSchema.text, [CODEC_KEY]: CODEC })
  const header = new Map(entries.map(([key, text]) => [key, Buffer.from(text)]))
  const chunks = [encodeHeader(header, Buffer.from(sync, 'base64'))]
  const names = fileSchema.schema.fields.map(({ name }) => name)
  const narrowed = (row: object): Row =>
    Object.fromEntries(names.map((name) => [name, getField(row as Row, name) ?? null]))
  for (let start = 0; start < rows.length; start += BLOCK_ROWS) {
    const block = rows.slice(start, start + BLOCK_ROWS).map(narrowed)
    chunks.push(...(await writer.writeBlock(ColumnBatch.fromRows(fileSchema.schema, block))))
  }
  return Buffer.concat(chunks)
}
