import type { InputFile } from '../../../src/contracts/file-system.js'
import type { Inspection, MergedPart, Merger, MetadataEntry, Traits } from '../../../src/contracts/merger.js'
import { checkKnownFields, Unmergeable } from '../../../src/contracts/merger.js'
import { asBuffer } from '../../../src/records/byte-buffer.js'
import type { Schema } from '../../../src/records/schema.js'
import { locate } from '../../binary/damage.js'
import { CODECS, Footer, Pair, PostScript, StripeInformation, WRITER_ID } from '../constants.js'
import { Message, selectFields } from '../protobuf.js'
import { openStripe } from '../read/stripe.js'
import { type OrcFile, openOrcFile } from '../read/tail.js'
import { flatten } from '../types.js'
import { encodeType, layoutOfSchema } from '../write/layout.js'
import type { CodecName } from '../write/writer.js'
import { MergedFile } from './merged-file.js'
import { checkStatistics } from './statistics.js'

const KNOWN_VERSIONS = ['', '0.11', '0.12']
const TRANSACTIONAL_COLUMNS = 'operation,originaltransaction,bucket,rowid,currenttransaction,row'

function checkTail(file: OrcFile, footer: Message, postScript: Message): void {
  if (footer.fields.includes(Footer.encryption)) throw new Unmergeable('it has encrypted columns')
  if (file.root.fieldNames.join().toLowerCase() === TRANSACTIONAL_COLUMNS)
    throw new Unmergeable('it belongs to a transactional Hive table')
  const version = postScript.numbers(PostScript.version).join('.')
  if (!KNOWN_VERSIONS.includes(version)) throw new Unmergeable(`it has the unreleased ORC version ${version}`)
  checkKnownFields('its postscript', postScript.fields, Object.values(PostScript))
  checkKnownFields('its footer', footer.fields, Object.values(Footer))
  for (const stripe of footer.messages(Footer.stripes))
    checkKnownFields('a stripe', stripe.fields, Object.values(StripeInformation))
  for (const column of file.statistics) checkStatistics(asBuffer(column))
}

async function traitsOf(file: OrcFile): Promise<Traits> {
  const encoded = (message: Uint8Array, ...fields: number[]): string => selectFields(message, fields).toString('latin1')
  const { footer, postScript, stripes } = file
  const zones = new Set<string | undefined>()
  for (const place of stripes) zones.add((await openStripe(file, place, [])).timeZone)
  const described = (await file.readStripeStatistics()).length
  if (described !== 0 && described !== stripes.length) throw new Unmergeable('its statistics do not match its stripes')
  return {
    schema: encoded(footer, Footer.types),
    // Readers choose their workarounds by these.
    writer: encoded(footer, Footer.writer, Footer.softwareVersion) + encoded(postScript, PostScript.writerVersion),
    'format version': encoded(postScript, PostScript.version),
    calendar: encoded(footer, Footer.calendar),
    'row index stride': encoded(footer, Footer.rowIndexStride),
    'compression block size': encoded(postScript, PostScript.chunkSize),
    ...(stripes.length > 0 && {
      'time zone': [...zones].sort().join(),
      'kinds of statistics': `${file.statistics.length} ${described > 0}`,
    }),
  }
}

function hasOwnTypes(footer: Message, schema: Schema): boolean {
  const ours = flatten(layoutOfSchema(schema)).map(encodeType)
  const stored = footer.allBytes(Footer.types)
  return ours.length === stored.length && ours.every((type, id) => type.equals(stored[id]!))
}

export class OrcMerger implements Merger {
  readonly #codec: CodecName | undefined

  /** Without a codec, the files keep theirs. */
  constructor(codec: CodecName | undefined) {
    this.#codec = codec
  }

  async inspect(input: InputFile, schema: Schema): Promise<Inspection> {
    try {
      const file = await openOrcFile(input)
      const [footer, postScript] = [new Message(file.footer), new Message(file.postScript)]
      checkTail(file, footer, postScript)
      const metadata = footer
        .messages(Footer.metadata)
        .map((pair): MetadataEntry => [pair.text(Pair.key) ?? '', pair.bytes(Pair.value)?.toString('latin1') ?? ''])
      const isOwn = footer.number(Footer.writer) === WRITER_ID
      const codec = CODECS[postScript.number(PostScript.compression) ?? 0]!
      const isRewritten = isOwn && metadata.length === 0 && hasOwnTypes(footer, schema)
      // Row indexes hold offsets into the compressed streams.
      if (!isRewritten && codec !== (this.#codec ?? codec))
        throw new Unmergeable('its stripes can only be copied with the codec that they have. Leave out --compression')
      return {
        traits: { ...(await traitsOf(file)), codec: isRewritten ? 'any' : codec },
        metadata,
        hasOwnMetadata: isOwn,
        codec: codec === 'deflate-raw' ? 'zlib' : codec,
        footerEntries: file.stripes.length,
        rewriting: isRewritten ? 'preferred' : 'never',
      }
    } catch (error) {
      throw locate(error, input.path)
    }
  }

  async *merge(files: AsyncIterable<InputFile>): AsyncGenerator<MergedPart> {
    let merged: MergedFile | undefined
    for await (const input of files) {
      try {
        const file = await openOrcFile(input)
        if (merged === undefined) {
          merged = new MergedFile(file)
          yield merged.start()
        }
        yield* merged.append(file)
      } catch (error) {
        throw locate(error, input.path)
      }
    }
    yield await merged!.finish()
  }
}
