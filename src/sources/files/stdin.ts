import { unlessAborted } from '../../base/concurrency.js'
import { UsageError } from '../../base/errors.js'
import { KiB, MiB } from '../../base/units.js'
import type { FileStatus } from '../../contracts/file-system.js'
import type { Content } from './content.js'

export const STDIN_FILE: FileStatus = { path: 'stdin', kind: 'file', sizeBytes: 0, modifiedMs: 0, version: '' }

const KEPT_HEAD_BYTES = 256 * KiB
const KEPT_RECENT_BYTES = 8 * MiB
const ENOUGH_TO_DETECT_BYTES = 4 * KiB

/**
 * Input that arrives once. Its start and its latest chunks are kept, so that a format can look at the header again and
 * go back over the last batch. When the signal aborts, the input ends after its last whole line.
 */
export async function liveContent(input: AsyncIterable<Uint8Array>, signal?: AbortSignal): Promise<Content> {
  const source = input[Symbol.asyncIterator]()
  const kept: { readonly offset: number; readonly bytes: Uint8Array }[] = []
  let receivedBytes = 0
  let hasEnded = false
  let receiving: Promise<void> | undefined

  const receive = async (): Promise<void> => {
    const next = await unlessAborted(source.next(), signal)
    receiving = undefined
    hasEnded = next?.done ?? next === undefined
    if (next === undefined || next.done) return
    const bytes = typeof next.value === 'string' ? Buffer.from(next.value) : next.value
    kept.push({ offset: receivedBytes, bytes })
    receivedBytes += bytes.length
    const firstRecent = kept.findIndex(({ offset }) => offset >= KEPT_HEAD_BYTES)
    while (firstRecent >= 0 && (kept[firstRecent + 1]?.offset ?? Infinity) < receivedBytes - KEPT_RECENT_BYTES)
      kept.splice(firstRecent, 1)
  }
  const more = async (): Promise<boolean> => {
    if (hasEnded) return false
    receiving ??= receive()
    await receiving
    return true
  }

  async function* open(start: number): AsyncIterable<Uint8Array> {
    for (let position = start; position < receivedBytes || (await more()); ) {
      if (position >= receivedBytes) continue
      const chunk = kept.findLast(({ offset }) => offset <= position)!
      if (position >= chunk.offset + chunk.bytes.length) {
        throw new UsageError({
          problem: 'this input has to be read twice, which standard input does not allow',
          remedy: 'Save it as a file first',
        })
      }
      yield Buffer.from(chunk.bytes.subarray(position - chunk.offset))
      position = chunk.offset + chunk.bytes.length
    }
    // Ending quietly would pass off a line that was cut short as a whole record.
    signal?.throwIfAborted()
  }

  const hasLine = (): boolean => kept.some(({ bytes }) => bytes.includes(0x0a))
  while (receivedBytes < ENOUGH_TO_DETECT_BYTES && !hasLine() && (await more()));
  return { path: STDIN_FILE.path, version: '', head: Buffer.concat(kept.map(({ bytes }) => bytes)), open }
}
