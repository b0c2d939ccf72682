import { KiB } from '../../../src/base/units.js'
import type { InputFile } from '../../../src/contracts/file-system.js'
import { asBuffer } from '../../../src/records/byte-buffer.js'
import { checkSize, Damage } from '../../binary/damage.js'
import { type BlockCodec, loadBlockCodec } from '../../compression/blocks.js'
import { Calendar, CODECS, Footer, LIST_FIELD, MAGIC, PostScript, StripeInformation } from '../constants.js'
import { Message } from '../protobuf.js'
import { StreamReader } from '../stream.js'
import type { OrcType } from '../types.js'
import { readTypeTree } from './type-tree.js'

/** Enough for most footers, so that one request does. */
const FIRST_READ_BYTES = 64 * KiB
const JAVA_WRITER = 0
const ENCRYPTION_VARIANTS_FIELD = 3
const VARIANT_ROOT_FIELD = 1

export interface StripePlace {
  readonly start: number
  readonly footerStart: number
  readonly end: number
  readonly rows: number
}

/** A file and what its last bytes say about it. */
export interface OrcFile {
  readonly input: InputFile
  readonly codec: BlockCodec | undefined
  /** Both encoded, and not compressed. */
  readonly postScript: Uint8Array
  readonly footer: Uint8Array
  readonly root: OrcType
  readonly stripes: readonly StripePlace[]
  readonly isFromJava: boolean
  /** Counts the writer's bug fixes, of which some concern statistics. */
  readonly writerVersion: number
  /** Days before October 1582 count in the Julian calendar. */
  readonly isHybridCalendar: boolean
  /** The draft of ORC 2 stores decimals of up to 18 digits as integers. */
  readonly hasIntegerDecimals: boolean
  readonly encryptedIds: ReadonlySet<number>
  /** Encoded, by column id. */
  readonly statistics: readonly Uint8Array[]
  /** Encoded, by stripe and column id. */
  readStripeStatistics(): Promise<Uint8Array[][]>
}

function readPostScript(tail: Buffer): Message | undefined {
  const length = tail.at(-1)!
  try {
    return length === 0 || length >= tail.length ? undefined : new Message(tail.subarray(-1 - length, -1))
  } catch {
    return undefined
  }
}

function readStripePlaces(footer: Message, contentEnd: number): StripePlace[] {
  let previousEnd = MAGIC.length
  const stripes = footer.messages(Footer.stripes).map((stripe) => {
    const number = (field: number): number => stripe.number(field) ?? 0
    const start = number(StripeInformation.offset)
    const footerStart = start + number(StripeInformation.indexLength) + number(StripeInformation.dataLength)
    const end = footerStart + number(StripeInformation.footerLength)
    if (start < previousEnd || end > contentEnd) throw new Damage('a stripe overlaps another or lies outside the file')
    previousEnd = end
    return { start, footerStart, end, rows: number(StripeInformation.rows) }
  })
  const rows = stripes.reduce((sum, stripe) => sum + stripe.rows, 0)
  if (rows !== (footer.number(Footer.rows) ?? rows))
    throw new Damage('the stripes do not have the rows that the footer states')
  return stripes
}

export async function openOrcFile(input: InputFile): Promise<OrcFile> {
  const tailStart = Math.max(0, input.sizeBytes - FIRST_READ_BYTES)
  const tail = asBuffer(await input.read(tailStart, input.sizeBytes))
  const postScript = readPostScript(tail)
  // Hive 0.11 has the magic only at the start.
  const startsRight =
    postScript?.text(PostScript.magic) === MAGIC || asBuffer(await input.read(0, MAGIC.length)).toString() === MAGIC
  if (!startsRight) throw new Damage('it is not an ORC file', 'Name its format (--from)')
  const footerBytes = postScript?.number(PostScript.footerLength)
  const footerEnd = input.sizeBytes - 1 - tail.at(-1)!
  const footerStart = footerEnd - (footerBytes ?? Infinity)
  const metadataStart = footerStart - (postScript?.number(PostScript.metadataLength) ?? 0)
  if (postScript === undefined || metadataStart < 0) {
    throw new Damage(
      'it does not end with an ORC footer, so it is cut short or damaged',
      'Fetch or write the file again, or wait until it is complete',
    )
  }

  const codecName = CODECS[postScript.number(PostScript.compression) ?? 0]
  if (codecName === undefined)
    throw new Damage('its compression is one that this release does not know', 'Upgrade Millrace')
  const codec = codecName === 'none' ? undefined : await loadBlockCodec(codecName)
  const readSection = async (start: number, end: number): Promise<Uint8Array> => {
    checkSize('the metadata', end - start)
    const bytes = start >= tailStart ? tail.subarray(start - tailStart, end - tailStart) : await input.read(start, end)
    return new StreamReader(bytes, codec).takeAll()
  }

  const encodedFooter = await readSection(footerStart, footerEnd)
  const footer = new Message(encodedFooter)
  const root = readTypeTree(footer.allBytes(Footer.types))
  const stripes = readStripePlaces(footer, metadataStart)
  // Without checksums, this is what tells a footer that damage has shortened from that of an empty file.
  if (stripes.length === 0 && metadataStart > MAGIC.length && footer.number(Footer.rows) !== 0)
    throw new Damage('the footer lists no stripes')
  const isFromJava = (footer.number(Footer.writer) ?? JAVA_WRITER) === JAVA_WRITER
  const calendar = footer.number(Footer.calendar) ?? Calendar.unknown
  const variants = footer.message(Footer.encryption)?.messages(ENCRYPTION_VARIANTS_FIELD) ?? []
  return {
    input,
    codec,
    postScript: tail.subarray(footerEnd - tailStart, -1),
    footer: encodedFooter,
    root,
    stripes,
    isFromJava,
    writerVersion: postScript.number(PostScript.writerVersion) ?? 0,
    isHybridCalendar: calendar === Calendar.hybrid || (calendar === Calendar.unknown && isFromJava),
    hasIntegerDecimals: postScript.numbers(PostScript.version).join('.') === '1.9999',
    encryptedIds: new Set(variants.map((variant) => variant.number(VARIANT_ROOT_FIELD) ?? 0)),
    statistics: footer.allBytes(Footer.statistics),
    async readStripeStatistics() {
      const metadata = new Message(await readSection(metadataStart, footerStart))
      return metadata.messages(LIST_FIELD).map((stripe) => stripe.allBytes(LIST_FIELD))
    },
  }
}
