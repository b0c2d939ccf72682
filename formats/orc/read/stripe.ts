import { forEachConcurrently } from '../../../src/base/concurrency.js'
import { KiB } from '../../../src/base/units.js'
import { NO_BYTES } from '../../../src/records/column.js'
import { checkSize, Damage } from '../../binary/damage.js'
import { ColumnEncoding, Encoding, Stream, StreamKind, StripeFooter } from '../constants.js'
import { Message } from '../protobuf.js'
import { StreamReader } from '../stream.js'
import type { OrcType } from '../types.js'
import { IntegerReader } from './integers.js'
import type { OrcFile, StripePlace } from './tail.js'

/** Reading this much in vain costs less than another request. */
const MAX_GAP_BYTES = 64 * KiB
const CONCURRENT_READS = 4
const DATA_STREAMS: ReadonlySet<number> = new Set(Object.values(StreamKind))

interface Range {
  readonly start: number
  end: number
}

type Request = Range & { readonly streams: (Range & { readonly key: string })[] }

const keyOf = (id: number, kind: number): string => `${id}/${kind}`

/** The streams of some columns of one stripe, in memory but still compressed. */
export class Stripe {
  readonly file: OrcFile
  /** The writer's. Undefined in old files. */
  readonly timeZone: string | undefined
  readonly #encodings: readonly Message[]
  readonly #streams: ReadonlyMap<string, Uint8Array>

  constructor(file: OrcFile, footer: Message, streams: ReadonlyMap<string, Uint8Array>) {
    this.file = file
    this.timeZone = footer.text(StripeFooter.timeZone) || undefined
    this.#encodings = footer.messages(StripeFooter.encodings)
    this.#streams = streams
  }

  has(type: OrcType, kind: number): boolean {
    return this.#streams.has(keyOf(type.id, kind))
  }

  /** Writers may leave out a stream that would be empty. */
  stream(type: OrcType, kind: number): StreamReader {
    return new StreamReader(this.#streams.get(keyOf(type.id, kind)) ?? NO_BYTES, this.file.codec)
  }

  integers(type: OrcType, kind: number, sign: 'signed' | 'unsigned'): IntegerReader {
    const isV2 = this.#encodingOf(type) >= Encoding.directV2
    return new IntegerReader(this.stream(type, kind), { isSigned: sign === 'signed', isV2 })
  }

  /** Undefined if the column has no dictionary. */
  dictionarySize(type: OrcType): number | undefined {
    const encoding = this.#encodingOf(type)
    if (encoding !== Encoding.dictionary && encoding !== Encoding.dictionaryV2) return undefined
    return this.#encodings[type.id]!.number(ColumnEncoding.dictionarySize) ?? 0
  }

  #encodingOf(type: OrcType): number {
    const encoding = this.#encodings[type.id]
    const kind = encoding?.number(ColumnEncoding.kind) ?? Encoding.direct
    if (encoding === undefined || kind > Encoding.dictionaryV2) throw new Damage('the encoding is missing or unknown')
    return kind
  }
}

function planRequests(footer: Message, place: StripePlace, ids: ReadonlySet<number>): Request[] {
  const requests: Request[] = []
  let end = place.start
  for (const stream of footer.messages(StripeFooter.streams)) {
    const start = end
    end += stream.number(Stream.length) ?? 0
    const [id, kind] = [stream.number(Stream.column) ?? 0, stream.number(Stream.kind) ?? 0]
    if (!ids.has(id) || !DATA_STREAMS.has(kind) || start === end) continue
    if (start - (requests.at(-1)?.end ?? -Infinity) > MAX_GAP_BYTES) requests.push({ start, end, streams: [] })
    const request = requests.at(-1)!
    request.end = end
    request.streams.push({ key: keyOf(id, kind), start, end })
  }
  if (end !== place.footerStart) throw new Damage('the streams of a stripe do not add up to its length')
  checkSize(
    'a stripe',
    requests.reduce((sum, request) => sum + request.end - request.start, 0),
  )
  return requests
}

export async function openStripe(file: OrcFile, place: StripePlace, types: readonly OrcType[]): Promise<Stripe> {
  checkSize('the footer of a stripe', place.end - place.footerStart)
  const footer = new Message(
    new StreamReader(await file.input.read(place.footerStart, place.end), file.codec).takeAll(),
  )
  const streams = new Map<string, Uint8Array>()
  const requests = planRequests(footer, place, new Set(types.map((type) => type.id)))
  await forEachConcurrently(requests, CONCURRENT_READS, async (request) => {
    const bytes = await file.input.read(request.start, request.end)
    for (const { key, start, end } of request.streams)
      streams.set(key, bytes.subarray(start - request.start, end - request.start))
  })
  return new Stripe(file, footer, streams)
}
