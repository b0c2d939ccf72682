import { MiB } from '../../src/base/units.js'
import { cutShort, DamageError } from './damage.js'
import type { PushDecoder } from './push-decoder.js'

/** The part of libzstd's C interface that `zstddec` compiles. */
interface Libzstd {
  readonly memory: { readonly buffer: ArrayBuffer }
  malloc(sizeBytes: number): number
  free(pointer: number): void
  ZSTD_createDCtx(): number
  ZSTD_freeDCtx(context: number): void
  ZSTD_decompressStream(context: number, output: number, input: number): number
}

const BUFFER_BYTES = MiB
/** `ZSTD_inBuffer` and `ZSTD_outBuffer` are three words each: address, size and position. */
const DESCRIPTOR_BYTES = 12

let libzstd: Promise<Libzstd> | undefined
let compressor: Promise<typeof import('@bokuweb/zstd-wasm')> | undefined

/** The package's own wrapper ignores libzstd's error codes and loops for ever on damage, so we call libzstd itself. */
async function instantiate(): Promise<Libzstd> {
  const { ZSTDDecoder } = await import('zstddec/stream')
  const wrapper = new ZSTDDecoder()
  const initialize = wrapper._init
  let library: Libzstd | undefined
  wrapper._init = (result: { instance: { exports: unknown } }): void => {
    initialize(result)
    library = result.instance.exports as Libzstd
  }
  await wrapper.init()
  if (library === undefined) throw new Error('zstddec/stream was initialized by other code in this thread')
  return library
}

export async function loadZstdDecoder(): Promise<() => PushDecoder> {
  libzstd ??= instantiate()
  const library = await libzstd
  return () => new ZstdDecoder(library)
}

/** One whole frame. */
export async function compressZstd(input: Uint8Array, level = 3): Promise<Uint8Array> {
  compressor ??= import('@bokuweb/zstd-wasm').then((library) => library.init().then(() => library))
  return (await compressor).compress(input, level)
}

function describeFailure(code: number): DamageError {
  if (code === 10) return new DamageError('it holds bytes that are not a zstd frame')
  if (code === 16) return new DamageError('its window is larger than 128 MiB', 'Compress it with --long=27 or less')
  if (code === 22) return new DamageError('a checksum does not match')
  if (code === 32) return new DamageError('it needs a dictionary', 'Compress it without one')
  return new DamageError(`a zstd frame is damaged (error ${code})`)
}

class ZstdDecoder implements PushDecoder {
  readonly #library: Libzstd
  readonly #context: number
  /** The two descriptors, then the input buffer, then the output buffer. */
  readonly #memory: number
  #isBetweenFrames = false

  constructor(library: Libzstd) {
    this.#library = library
    this.#context = library.ZSTD_createDCtx()
    this.#memory = library.malloc(2 * DESCRIPTOR_BYTES + 2 * BUFFER_BYTES)
    if (this.#context === 0 || this.#memory === 0) throw new RangeError('The zstd decoder is out of memory')
  }

  *push(input: Uint8Array): Generator<Uint8Array> {
    const library = this.#library
    const inputAt = this.#memory + 2 * DESCRIPTOR_BYTES
    const outputAt = inputAt + BUFFER_BYTES
    // Views are made anew each time, because they die when the memory grows.
    const descriptors = (): Uint32Array => new Uint32Array(library.memory.buffer, this.#memory, 6)
    for (let start = 0; start < input.length; start += BUFFER_BYTES) {
      const piece = input.subarray(start, start + BUFFER_BYTES)
      new Uint8Array(library.memory.buffer).set(piece, inputAt)
      for (let consumed = 0, mayHoldMore = false; consumed < piece.length || mayHoldMore; ) {
        descriptors().set([inputAt, piece.length, consumed, outputAt, BUFFER_BYTES, 0])
        const result = library.ZSTD_decompressStream(this.#context, this.#memory + DESCRIPTOR_BYTES, this.#memory)
        if (result < 0) throw describeFailure(-result)
        consumed = descriptors()[2]!
        const produced = descriptors()[5]!
        this.#isBetweenFrames = result === 0
        mayHoldMore = produced === BUFFER_BYTES && result !== 0
        if (produced > 0) yield new Uint8Array(library.memory.buffer, outputAt, produced).slice()
      }
    }
  }

  end(): Uint8Array[] {
    if (!this.#isBetweenFrames) throw cutShort()
    return []
  }

  dispose(): void {
    this.#library.ZSTD_freeDCtx(this.#context)
    this.#library.free(this.#memory)
  }
}
