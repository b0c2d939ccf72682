import type { Compression } from '../../src/contracts/format.js'
import { cutShort, DamageError } from './damage.js'
import { decodeStream, type PushDecoder } from './push-decoder.js'

/** XZ Embedded, as `xz-decompress` compiles it. */
interface XzEmbedded {
  readonly memory: { readonly buffer: ArrayBuffer }
  create_context(): number
  destroy_context(context: number): void
  supply_input(context: number, sizeBytes: number): void
  get_next_output(context: number): number
}

interface InstanceHolder {
  _getModuleInstance(): Promise<void>
  readonly _moduleInstance: { readonly exports: XzEmbedded }
}

/** The words of a context. */
const FIELD = { bufferBytes: 0, input: 1, inputPosition: 2, output: 4, outputPosition: 5 } as const
/** A whole xz stream and its content. */
const PROBE = Buffer.from('/Td6WFoAAAFpIt42AgAhAQwAAACPmEGcAQAGdGhlIGVuZAAA0RuxbwABGwcS69QXkEKZDQEAAAAAAVla', 'base64')
const PROBE_CONTENT = Buffer.from('the end')

let xzEmbedded: Promise<XzEmbedded> | undefined

/** The package's own wrapper misses truncation and lets only one file be open, so we call the decoder itself. */
async function instantiate(): Promise<XzEmbedded> {
  const { default: library } = await import('xz-decompress')
  const holder = library.XzReadableStream as unknown as InstanceHolder
  await holder._getModuleInstance()
  return holder._moduleInstance.exports
}

export async function loadXzDecoder(): Promise<() => PushDecoder> {
  xzEmbedded ??= instantiate()
  const library = await xzEmbedded
  return () => new XzDecoder(library)
}

function describeFailure(code: number): DamageError {
  const remedy = 'Compress it again with the default settings of xz'
  if (code === 3 || code === 4) return new DamageError('its dictionary is larger than 64 MiB', remedy)
  if (code === 2 || code === 6) return new DamageError('it uses SHA-256 checks or a filter other than LZMA2', remedy)
  if (code === 5) return new DamageError('it holds bytes that are not an xz stream')
  return new DamageError('the data is damaged or a checksum does not match')
}

class XzDecoder implements PushDecoder {
  readonly #library: XzEmbedded
  readonly #context: number
  #hasInput = false

  constructor(library: XzEmbedded) {
    this.#library = library
    this.#context = library.create_context()
  }

  *push(input: Uint8Array): Generator<Uint8Array> {
    const library = this.#library
    // Views are made anew each time, because they die when the memory grows.
    const fields = (): Uint32Array => new Uint32Array(library.memory.buffer, this.#context, 6)
    const bufferBytes = fields()[FIELD.bufferBytes]!
    for (let start = 0; start < input.length; start += bufferBytes) {
      const piece = input.subarray(start, start + bufferBytes)
      new Uint8Array(library.memory.buffer).set(piece, fields()[FIELD.input])
      library.supply_input(this.#context, piece.length)
      this.#hasInput = true
      for (let produced = 0; fields()[FIELD.inputPosition]! < piece.length || produced === bufferBytes; ) {
        fields()[FIELD.outputPosition] = 0
        const result = library.get_next_output(this.#context)
        if (result !== 0) throw describeFailure(result)
        produced = fields()[FIELD.outputPosition]!
        if (produced > 0) yield new Uint8Array(library.memory.buffer, fields()[FIELD.output], produced).slice()
      }
    }
  }

  end(): Uint8Array[] {
    if (!this.#hasInput || !this.#isBetweenStreams()) throw cutShort()
    return []
  }

  /** The decoder never says that a stream has ended, but only then can it decode another. */
  #isBetweenStreams(): boolean {
    try {
      return PROBE_CONTENT.equals(Buffer.concat([...this.push(PROBE)]))
    } catch {
      return false
    }
  }

  dispose(): void {
    this.#library.destroy_context(this.#context)
  }
}

/** xz, which is only read. */
export function xz(): Compression {
  return {
    name: 'xz',
    extension: '.xz',
    decompress: (chunks, path) => decodeStream(async () => (await loadXzDecoder())(), chunks, path, 'xz'),
  }
}
