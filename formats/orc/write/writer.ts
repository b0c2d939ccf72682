import { checkVersion } from '../../../src/base/errors.js'
import type { Json } from '../../../src/base/json.js'
import type { BulkWriter, ColumnStatistics } from '../../../src/contracts/format.js'
import { ColumnBatch } from '../../../src/records/batch.js'
import { sizeOf } from '../../../src/records/byte-buffer.js'
import { makeColumn } from '../../../src/records/column.js'
import type { Schema } from '../../../src/records/schema.js'
import { loadBlockCodec } from '../../compression/blocks.js'
import {
  Calendar,
  CODECS,
  ColumnEncoding,
  DEFAULT_CHUNK_BYTES,
  Encoding,
  Footer,
  LIST_FIELD,
  MAGIC,
  Pair,
  PostScript,
  Stream,
  StripeFooter,
  StripeInformation,
  WRITER_ID,
  WRITER_VERSION,
} from '../constants.js'
import { encodeMessage, Message, packed } from '../protobuf.js'
import { decodeStatistics, encodeStatistics, mergeStatistics, type Statistics } from '../statistics.js'
import { compressChunks } from '../stream.js'
import { flatten, type OrcType } from '../types.js'
import { type EncodedColumn, encodeColumns } from './columns.js'
import { encodeType, layoutOfSchema } from './layout.js'

const STATE_VERSION = 1
const FILE_VERSION = [0, 12]

export type CodecName = (typeof CODECS)[number]

type FinishedStripe = {
  readonly dataBytes: number
  readonly footerBytes: number
  readonly rows: number
  /** The `StripeStatistics` message in Base64. */
  readonly statistics: string
}

type State = { readonly version: number; readonly codec: CodecName; readonly stripes: readonly FinishedStripe[] }

export interface WriterSettings {
  readonly codec: CodecName
  readonly metadata: readonly (readonly [string, string | Uint8Array])[]
}

async function compress(bytes: Uint8Array, codec: CodecName): Promise<Uint8Array[]> {
  return compressChunks(bytes, codec === 'none' ? undefined : await loadBlockCodec(codec), DEFAULT_CHUNK_BYTES)
}

/** Writes a stripe for each block. Between blocks it holds only what the footer needs. */
export class OrcWriter implements BulkWriter {
  readonly #schema: Schema
  readonly #root: OrcType
  readonly #metadata: WriterSettings['metadata']
  #state: State

  constructor(schema: Schema, { codec, metadata }: WriterSettings, restore: Json | undefined) {
    this.#schema = schema
    this.#root = layoutOfSchema(schema)
    this.#metadata = metadata
    this.#state = (restore ?? { version: STATE_VERSION, codec, stripes: [] }) as State
    checkVersion('the state of an ORC file', this.#state.version, STATE_VERSION)
  }

  async writeBlock(batch: ColumnBatch): Promise<Uint8Array[]> {
    if (batch.length === 0) return []
    const { codec, stripes } = this.#state
    const data: Uint8Array[] = []
    const streams: Uint8Array[] = []
    const encodings: Uint8Array[] = []
    const statistics: Uint8Array[] = []
    for (const column of this.#encode(batch)) {
      for (const [kind, bytes] of Object.entries(column.streams)) {
        const chunks = await compress(bytes, codec)
        data.push(...chunks)
        streams.push(
          encodeMessage({
            [Stream.kind]: Number(kind),
            [Stream.column]: column.type.id,
            [Stream.length]: sizeOf(chunks),
          }),
        )
      }
      const kind = column.dictionarySize === undefined ? Encoding.direct : Encoding.dictionary
      encodings.push(
        encodeMessage({ [ColumnEncoding.kind]: kind, [ColumnEncoding.dictionarySize]: column.dictionarySize }),
      )
      statistics.push(encodeStatistics(column.statistics, column.type))
    }
    const footer = await compress(
      encodeMessage({
        [StripeFooter.streams]: streams,
        [StripeFooter.encodings]: encodings,
        [StripeFooter.timeZone]: 'UTC',
      }),
      codec,
    )
    const output = [...this.#header(), ...data, ...footer]
    const stripe = {
      dataBytes: sizeOf(data),
      footerBytes: sizeOf(footer),
      rows: batch.length,
      statistics: encodeMessage({ [LIST_FIELD]: statistics }).toString('base64'),
    }
    this.#state = { ...this.#state, stripes: [...stripes, stripe] }
    return output
  }

  snapshot(): Json {
    return this.#state
  }

  async finish(): Promise<Uint8Array[]> {
    const { codec } = this.#state
    const metadata = await compress(encodeMessage({ [LIST_FIELD]: this.#stripeStatistics() }), codec)
    const footer = await compress(this.#footer(), codec)
    const postScript = encodeMessage({
      [PostScript.footerLength]: sizeOf(footer),
      [PostScript.compression]: CODECS.indexOf(codec),
      [PostScript.chunkSize]: DEFAULT_CHUNK_BYTES,
      [PostScript.version]: packed(FILE_VERSION),
      [PostScript.metadataLength]: sizeOf(metadata),
      [PostScript.writerVersion]: WRITER_VERSION,
      [PostScript.magic]: MAGIC,
    })
    return [...this.#header(), ...metadata, ...footer, postScript, Uint8Array.of(postScript.length)]
  }

  async statistics(): Promise<readonly ColumnStatistics[]> {
    const { fileStatistics } = await import('./file-statistics.js')
    return fileStatistics(this.#schema, this.#mergedStatistics())
  }

  #header(): Uint8Array[] {
    return this.#state.stripes.length === 0 ? [Buffer.from(MAGIC)] : []
  }

  #encode({ columns, length }: ColumnBatch): Iterable<EncodedColumn> {
    return encodeColumns(
      makeColumn({ kind: 'struct', fields: this.#schema.fields }, length, { children: columns }),
      this.#root,
    )
  }

  /** Of all stripes, by type id. */
  #mergedStatistics(): Statistics[] {
    const byStripe = this.#stripeStatistics().map((bytes) => new Message(bytes).allBytes(LIST_FIELD))
    return Array.from(this.#encode(ColumnBatch.fromRows(this.#schema, [])), ({ type, statistics: empty }) =>
      byStripe.map((columns) => decodeStatistics(columns[type.id]!, type)).reduce(mergeStatistics, empty),
    )
  }

  #stripeStatistics(): Buffer[] {
    return this.#state.stripes.map((stripe) => Buffer.from(stripe.statistics, 'base64'))
  }

  #footer(): Uint8Array {
    const types = flatten(this.#root)
    let offset = MAGIC.length
    const stripes = this.#state.stripes.map(({ dataBytes, footerBytes, rows }) => {
      const start = offset
      offset += dataBytes + footerBytes
      return encodeMessage({
        [StripeInformation.offset]: start,
        [StripeInformation.indexLength]: 0,
        [StripeInformation.dataLength]: dataBytes,
        [StripeInformation.footerLength]: footerBytes,
        [StripeInformation.rows]: rows,
      })
    })
    return encodeMessage({
      [Footer.headerLength]: MAGIC.length,
      [Footer.contentLength]: offset,
      [Footer.stripes]: stripes,
      [Footer.types]: types.map(encodeType),
      [Footer.metadata]: this.#metadata.map(([key, value]) => encodeMessage({ [Pair.key]: key, [Pair.value]: value })),
      [Footer.rows]: this.#state.stripes.reduce((sum, stripe) => sum + stripe.rows, 0),
      [Footer.statistics]: this.#mergedStatistics().map((statistics, id) => encodeStatistics(statistics, types[id]!)),
      [Footer.rowIndexStride]: 0,
      [Footer.writer]: WRITER_ID,
      [Footer.calendar]: Calendar.proleptic,
    })
  }
}
