import { MillraceError } from '../base/errors.js'
import { KiB, MiB } from '../base/units.js'
import { bytesOf, uninitialized } from './byte-buffer.js'
import { type Column, layoutOf } from './column.js'

// Node has this global, but only the browser's library of types describes it.
declare const WebAssembly: {
  Module: new (binary: Uint8Array) => object
  Memory: new (limits: { initial: number; maximum: number }) => { readonly buffer: ArrayBuffer }
  Instance: new (module: object, imports: object) => { readonly exports: unknown }
}

const PAGE_BYTES = 64 * KiB
/** A kernel keeps its own constants below this address. */
const FIRST_ADDRESS = 2 * KiB
/** Kernels move 16 bytes at a time, so each piece of memory is followed by some that may be overwritten. */
const SLACK_BYTES = 32
const SMALLEST_BYTES = 1 * MiB
/** Memory beyond this is given back once the work is small again. */
const KEPT_BYTES = 64 * MiB

/** A running kernel, and its memory, which is handed out from front to back. */
export class Workspace<Calls> {
  readonly calls: Calls
  readonly bytes: Buffer
  readonly words: Int32Array
  /** The next free address. Setting it back frees what was taken since. */
  top = FIRST_ADDRESS

  constructor(module: object, sizeBytes: number) {
    const pages = Math.ceil(sizeBytes / PAGE_BYTES)
    const memory = new WebAssembly.Memory({ initial: pages, maximum: pages })
    this.calls = new WebAssembly.Instance(module, { env: { memory } }).exports as Calls
    this.bytes = Buffer.from(memory.buffer)
    this.words = new Int32Array(memory.buffer)
  }

  /** The address of this many bytes with any content. */
  take(sizeBytes: number): number {
    const address = this.top
    this.top += Math.ceil(sizeBytes / 16) * 16 + SLACK_BYTES
    if (this.top > this.bytes.length) throw new Error('A kernel was given less memory than its work needs')
    return address
  }

  /** The address of a copy of the array. */
  put(array: ArrayBufferView): number {
    const address = this.take(array.byteLength)
    this.bytes.set(bytesOf(array), address)
    return address
  }

  /** Copies a flat column, without its flags. Its offsets count from the address of its values, and are at 0 if it has none. */
  putColumn({ type, length, values, offsets }: Column): [values: number, offsets: number] {
    if (layoutOf(type) !== 'bytes') return [this.put(values.subarray(0, length)), 0]
    const text = this.put(values.subarray(offsets[0], offsets[length]))
    return [text - offsets[0]!, this.put(offsets.subarray(0, length + 1))]
  }

  /** The address of the array if it lies here already, or else of a copy. */
  find(array: ArrayBufferView): number {
    return array.buffer === this.bytes.buffer ? array.byteOffset : this.put(array)
  }

  bytesAt(address: number, length: number): Uint8Array {
    return new Uint8Array(this.bytes.buffer, address, length)
  }

  /** Bytes in memory of their own. */
  copyOf(address: number, length: number): Uint8Array {
    const copy = uninitialized(length)
    copy.set(this.bytesAt(address, length))
    return copy
  }

  wordsAt(address: number, length: number): Int32Array {
    return new Int32Array(this.bytes.buffer, address, length)
  }
}

/**
 * Loops from kernels/, in WebAssembly. They use vector instructions and need no warm-up, which JavaScript needs anew
 * in each thread. A memory never grows, since that would slow down every typed array of the thread: it is replaced.
 */
export class Kernel<Calls> {
  readonly #binary: string
  #module: object | undefined
  #workspace: Workspace<Calls> | undefined

  /** `binary` is in Base64. */
  constructor(binary: string) {
    this.#binary = binary
  }

  /** An empty workspace with this much room, and some to spare for slack. It ends the use of the last one. */
  open(roomBytes: number): Workspace<Calls> {
    const neededBytes = roomBytes + PAGE_BYTES
    const sizeBytes = this.#workspace?.bytes.length ?? 0
    if (sizeBytes < neededBytes || sizeBytes > Math.max(KEPT_BYTES, neededBytes * 16)) {
      this.#workspace = this.#start(SMALLEST_BYTES + neededBytes + Math.min(neededBytes, KEPT_BYTES))
    }
    this.#workspace!.top = FIRST_ADDRESS
    return this.#workspace!
  }

  #start(sizeBytes: number): Workspace<Calls> {
    try {
      this.#module ??= new WebAssembly.Module(Buffer.from(this.#binary, 'base64'))
      return new Workspace(this.#module, sizeBytes)
    } catch (cause) {
      throw new MillraceError('NO_WEBASSEMBLY', undefined, {
        problem: `WebAssembly, which reads and writes records, cannot start (${(cause as Error).message})`,
        remedy: 'Run Node without --jitless and, under ulimit -v, with NODE_OPTIONS=--disable-wasm-trap-handler',
        cause,
      })
    }
  }
}
