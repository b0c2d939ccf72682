import type { Transform } from 'node:stream'
import zlib from 'node:zlib'
import { MiB } from '../../src/base/units.js'
import type { ChunkReader } from './chunk-reader.js'
import { cutShort, DamageError } from './damage.js'

type Engine = Transform & zlib.Zlib

const ENGINES = { gzip: zlib.createGunzip, zlib: zlib.createInflate, raw: zlib.createInflateRaw }

/** Feeds the engine until it wants no more, and puts back what it left. */
async function feed(engine: Engine, input: ChunkReader): Promise<void> {
  let wake = (): void => {}
  // A destroyed engine never calls back.
  engine.once('close', () => wake())
  for (let fedBytes = 0; !engine.destroyed; ) {
    const chunk = await input.next()
    if (chunk === undefined || engine.destroyed) break
    await new Promise<void>((resolve) => {
      wake = resolve
      engine.write(chunk, () => resolve())
    })
    fedBytes += chunk.length
    const leftBytes = fedBytes - engine.bytesWritten
    if (leftBytes > 0) return input.unread(chunk.subarray(chunk.length - leftBytes))
  }
  engine.end()
}

function describeFailure(error: unknown): unknown {
  const { code, message } = error as NodeJS.ErrnoException
  if (code === 'Z_BUF_ERROR') return cutShort()
  return code?.startsWith?.('Z_') ? new DamageError(`the data is damaged (${message})`, undefined, error) : error
}

/**
 * Inflates one member (for gzip, all that follow without a gap) and leaves `input` just after it, which zlib alone
 * would not tell. The thread pool works on the next chunk while the caller handles this one.
 */
export async function* inflate(input: ChunkReader, wrapper: keyof typeof ENGINES): AsyncGenerator<Uint8Array> {
  const options = { chunkSize: MiB, readableHighWaterMark: 2 * MiB }
  const engine: Engine = ENGINES[wrapper](options)
  const feeding = feed(engine, input).catch((error: Error) => engine.destroy(error))
  try {
    yield* engine
  } catch (error) {
    throw describeFailure(error)
  } finally {
    engine.destroy()
    await feeding
  }
}
