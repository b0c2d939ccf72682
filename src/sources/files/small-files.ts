// Setting up a reader and its columns takes ten times as long as reading a small file, so those are read many at once.
// This is only a short cut: whatever is unusual about a file, it is left to the split reader, which then opens it again.

import { forEachConcurrently } from '../../base/concurrency.js'
import { isStorageError } from '../../base/errors.js'
import { parentOf } from '../../base/paths.js'
import { KiB } from '../../base/units.js'
import type { ReadFormat } from '../../contracts/format.js'
import { wholeReadOf } from '../../io/direct-read.js'
import { readAll } from '../../io/files.js'
import { joinedReadOf } from '../../io/joined-read.js'
import type { Batch } from '../../records/batch.js'
import type { ByteBuffer } from '../../records/byte-buffer.js'
import { findField, sameType } from '../../records/schema.js'
import type { Origin } from '../../stages/chunk.js'
import type { BatchShaper } from './batch-shaper.js'
import { mayHoldMatches, partitionsOf } from './path-columns.js'
import { type SourceSetup, STDIN } from './setup.js'
import type { FileSplit } from './split.js'

/** All of such a file is the head that its format is detected by. */
const MAX_SMALL_BYTES = 64 * KiB
const READS_AT_ONCE = 16
/** A failed try costs about as much as reading one file alone. */
const MIN_JOINED_FILES = 3

/** The records of several whole files. */
export interface JoinedDelivery<T> {
  readonly batch: Batch<T>
  readonly splits: readonly FileSplit[]
  /** For each split, how many records there are up to its end. */
  readonly rowEnds: readonly number[]
  /** Good until the next files are read together. */
  originOf(row: number): Origin
}

interface Context<T> {
  readonly setup: SourceSetup<T>
  readonly shaper: BatchShaper<T>
  /** Holds the files of one call at a time. */
  readonly scratch: ByteBuffer
  /** Throws if the format does not go with those of earlier files. */
  admit(format: ReadFormat<T>, path: string): void
}

interface LoadedFile<T> {
  readonly split: FileSplit
  readonly format: ReadFormat<T>
  readonly bytes: Uint8Array
}

/** Whether the split is a whole small file that needs nothing of its own: no column, no time and no position. */
export function isSmallFile<T>({ options, paths, watch, eventTime }: SourceSetup<T>, split: FileSplit): boolean {
  const isWhole =
    split.start === 0 &&
    split.end === null &&
    split.position === undefined &&
    !split.growing &&
    split.table === undefined &&
    split.fingerprint === undefined
  // In a watch, the watermark tells apart the files of each poll.
  const needsOwnTime = watch !== undefined && eventTime !== undefined
  const isPlain = !options.metadata?.length && options.validate === undefined && paths[0] !== STDIN
  return isWhole && split.file.sizeBytes <= MAX_SMALL_BYTES && isPlain && !needsOwnTime
}

/** The content of each split that may be joined with others. */
async function loadAll<T>(
  { setup, scratch }: Context<T>,
  splits: readonly FileSplit[],
): Promise<(LoadedFile<T> | undefined)[]> {
  const { detector } = setup
  const loaded: (LoadedFile<T> | undefined)[] = splits.map(() => undefined)
  const formats = new Map<ReadFormat<T> | string, ReadFormat<T>>()
  scratch.length = 0
  scratch.reserve(splits.reduce((sum, { file }) => sum + Math.min(file.sizeBytes, MAX_SMALL_BYTES), 0))
  await forEachConcurrently(splits.keys(), READS_AT_ONCE, async (index) => {
    const split = splits[index]!
    const { path, sizeBytes } = split.file
    const expected = isSmallFile(setup, split) ? detector.expectedFormat(path) : undefined
    if (expected === undefined || !mayHoldMatches(setup, parentOf(path), split.root)) return
    if (!formats.has(expected)) formats.set(expected, await detector.load(expected))
    const format = formats.get(expected)!
    if (joinedReadOf(format) === undefined) return
    const room = new Uint8Array(scratch.bytes.buffer, scratch.bytes.byteOffset + scratch.length, sizeBytes)
    scratch.length += sizeBytes
    try {
      const fileSystem = await setup.fileSystemOf(path)
      const bytes = (await wholeReadOf(fileSystem)?.(split.file, room)) ? room : await readAll(fileSystem, split.file)
      if (detector.isPlain(bytes) && (detector.trustsName(path) || (await detector.formatOf(path, bytes)) === format))
        loaded[index] = { split, format, bytes }
    } catch (error) {
      if (!isStorageError(error, 'NOT_FOUND', 'FILE_CHANGED')) throw error
    }
  })
  return loaded
}

function haveSamePartitions<T>(setup: SourceSetup<T>, a: FileSplit, b: FileSplit): boolean {
  const [first, second] = [parentOf(a.file.path), parentOf(b.file.path)]
  if (first === second && a.root === b.root) return true
  return partitionsOf(setup, first, a.root).size + partitionsOf(setup, second, b.root).size === 0
}

/** Undefined unless all values fit the types that are known, so that no file's types depend on its neighbours. */
function join<T>({ shaper, admit }: Context<T>, files: readonly LoadedFile<T>[]): JoinedDelivery<T> | undefined {
  const { split, format } = files[0]!
  const request = { ...shaper.hints(split), start: 0, end: Infinity }
  const read = joinedReadOf(format)!(
    files.map(({ bytes }) => bytes),
    request,
  )
  const isKnown = read?.batch.schema.fields.every(({ name, type }) => {
    const known = findField(shaper.schema, name)
    return known !== undefined && sameType(known.type, type)
  })
  if (read === undefined || !isKnown || read.batch.length === 0) return undefined
  admit(format, split.file.path)
  // Another reader may have joined files since, so the row's file is read again. The first file gives the layout.
  const originOf = (row: number): Origin => {
    const index = read.rowEnds.findIndex((end) => row < end)
    const again = joinedReadOf(format)!([files[0]!.bytes, files[index]!.bytes], request)!
    const origin = again.originOf(again.batch.length - (read.rowEnds[index]! - row))
    return { ...origin, path: files[index]!.split.file.path }
  }
  const { batch, refusals } = shaper.shape({ batch: read.batch, originOf, place: '', sizeBytes: 0 }, split, true)
  if (refusals !== undefined) return undefined
  return { batch: batch as Batch<T>, splits: files.map((file) => file.split), rowEnds: read.rowEnds, originOf }
}

/** Halves the files until the unusual ones stand alone. */
function* joinAll<T>(context: Context<T>, files: readonly LoadedFile<T>[]): Iterable<JoinedDelivery<T> | FileSplit> {
  let start = 0
  while (start < files.length && context.shaper.schema === undefined) yield files[start++]!.split
  const rest = files.slice(start)
  if (rest.length < MIN_JOINED_FILES) return yield* rest.map(({ split }) => split)
  const joined = join(context, rest)
  if (joined !== undefined) return yield joined
  yield* joinAll(context, rest.slice(0, rest.length >> 1))
  yield* joinAll(context, rest.slice(rest.length >> 1))
}

/** Gives the splits in their order: as a part of a delivery or, if they are still to be read, as they are. */
export async function* readSmallFiles<T>(
  context: Context<T>,
  splits: readonly FileSplit[],
): AsyncIterable<JoinedDelivery<T> | FileSplit> {
  if (splits.length < MIN_JOINED_FILES) return yield* splits
  const { setup } = context
  const loaded = await loadAll(context, splits)
  let run: LoadedFile<T>[] = []
  for (const [index, split] of splits.entries()) {
    const file = loaded[index]
    if (run.length > 0 && !(file?.format === run[0]!.format && haveSamePartitions(setup, run[0]!.split, split))) {
      yield* joinAll(context, run)
      run = []
    }
    if (file === undefined) yield split
    else run.push(file)
  }
  yield* joinAll(context, run)
}
