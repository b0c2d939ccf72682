import { isDeepStrictEqual } from 'node:util'
import { crc32 } from 'node:zlib'
import { unlessAborted } from '../base/concurrency.js'
import { UsageError } from '../base/errors.js'
import type { Json } from '../base/json.js'
import type { BadRecord } from '../contracts/format.js'
import type { Batch } from '../records/batch.js'
import { ColumnBatch } from '../records/batch.js'
import type {
  LaneReader,
  LaneReaderOptions,
  SourceCoordinator,
  SourceCoordinatorOptions,
  SourceDriver,
} from './source.js'

export interface SourcePage<T, Position> {
  readonly records: Batch<T>
  /** Where to continue after these records. Plain JSON data. */
  readonly position: Position
  /** Records in the same stretch that could not be read. */
  readonly bad?: readonly BadRecord[] | undefined
  /** Each record's event time in milliseconds. */
  readonly timestamps?: ArrayLike<number> | undefined
  readonly watermark?: number | undefined
}

/** Anything that can go on from a position: a database cursor, a paged API, a log. */
export interface ReplayableSource<T, Position = Json> {
  /**
   * Names what is read, such as `'shop.orders'`, without any secret. It is stored with the position, and a source of
   * another identity is then refused instead of being given that position.
   */
  readonly identity?: string | undefined
  /** The records after `position`, or from the start. */
  read(position: Position | undefined, signal: AbortSignal): AsyncIterable<SourcePage<T, Position>>
  /** Publish nothing before the end, and give all files one schema. Default: false, so files appear as they roll. */
  readonly isBounded?: boolean | undefined
  /** Everything up to here is safe, and will not be asked for again. */
  commit?(position: Position): Promise<void> | void
}

/** Wrapped, so that a position of null differs from none. */
type Saved = { readonly position: Json } | null

/** A copy, since the source may change its own. One that JSON would alter would restore to the wrong place. */
function copyOf(position: unknown): Json {
  try {
    const copy = JSON.parse(JSON.stringify(position)) as Json
    if (isDeepStrictEqual(copy, position)) return copy
  } catch {}
  throw new UsageError({
    problem: "the source's position is not plain JSON data",
    remedy: 'Use numbers, text, null, arrays and plain objects; write a bigint or a Date as text',
  })
}

/** It goes into state and errors, so a URL loses its password. A user without one may be a token, and is hashed. */
function withoutSecrets(identity: string): string {
  return identity.replace(/(?<=:\/\/)([^/\s:]*)(:[^/\s]*)?@/g, (_all, user: string, password?: string) =>
    password === undefined ? `user-${crc32(user).toString(16)}@` : `${user}@`,
  )
}

function identityOf<T>({ identity }: ReplayableSource<T>): string | undefined {
  if (identity === undefined || typeof identity === 'string') return identity && withoutSecrets(identity)
  throw new UsageError({
    problem: "the source's identity is not text",
    remedy: "Name what it reads, as in 'shop.orders'",
  })
}

function createReader<T>(source: ReplayableSource<T>, { nextWork }: LaneReaderOptions): LaneReader<T> {
  let accepted: Saved = null
  return {
    schema: undefined,
    async *chunks(signal) {
      const start = ((await nextWork()) as Saved)?.position
      const pages = source.read(start, signal)[Symbol.asyncIterator]()
      const path = identityOf(source) ?? 'the source'
      let before = start
      try {
        for (let next = await unlessAborted(pages.next(), signal); next !== undefined && !next.done; ) {
          const { records: batch, bad = [], timestamps, watermark } = next.value
          const position = copyOf(next.value.position)
          const accept = (): void => {
            accepted = { position }
          }
          yield {
            batch,
            bad,
            timestamps,
            watermark,
            place: JSON.stringify([before]),
            originOf: (row) => ({ path, row: row + 1, position: before }),
            sizeBytes: batch instanceof ColumnBatch ? batch.sizeBytes : batch.length * 100,
            accept,
          }
          before = position
          next = signal.aborted ? undefined : await unlessAborted(pages.next(), signal)
        }
      } finally {
        // Not awaited: it would wait for a source that ignores the signal.
        pages.return?.().catch(() => {})
      }
    },
    takeReport: () => accepted,
  }
}

async function createCoordinator<T>(
  source: ReplayableSource<T>,
  { restore, isBounded }: SourceCoordinatorOptions,
): Promise<SourceCoordinator> {
  let saved = restore as Saved
  return {
    async prepare() {},
    nextWork: async () => saved,
    report(report) {
      saved = (report as Saved) ?? saved
    },
    snapshot: () => saved,
    async commit(_checkpointId, publishedBeforeMs) {
      // A bounded run may still start over.
      if (saved !== null && (!isBounded || publishedBeforeMs === Infinity)) await source.commit?.(saved.position)
    },
    watermark: -Infinity,
  }
}

export function replayDriver<T>(source: ReplayableSource<T>): SourceDriver<T> {
  return {
    isBounded: source.isBounded ?? false,
    ends: true,
    maxLanes: 1,
    deletesInput: false,
    identity: identityOf(source),
    paths: [],
    settings: { selection: { source: 'custom' }, typing: null, input: null },
    createCoordinator: (options) => createCoordinator(source, options),
    createReader: (options) => createReader(source, options),
    createStages: () => [],
    combine: (_earlier, later) => later,
  }
}
