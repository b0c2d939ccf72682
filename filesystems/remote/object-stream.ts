import type { RecoverableStream } from '../../src/contracts/file-system.js'
import { ByteQueue } from './byte-queue.js'
import { storageError } from './failures.js'
import { HANDLE_VERSION, type ObjectHandle, sizeOf, tokenOf, type Upload } from './object-handle.js'
import type { Piece, StoreContext } from './object-store.js'
import { loadPieces, PieceStore } from './pieces.js'
import type { SmallFiles } from './small-files.js'
import { beginUpload } from './uploads.js'

/** This share of an upload's parts may be short ones, sent for a checkpoint. */
export const SHORT_PART_SHARE = 0.1

/**
 * Cuts a file into parts and sends them in the background. Bytes too few for a part are persisted as tail pieces, each
 * byte once.
 *
 * Only the stream that began an upload sends parts to it. A stalled predecessor could replace a successor's parts, and
 * parts cannot be read back, so a successor stores its own as blocks, which the commit can send as often as it must.
 */
export class ObjectStream implements RecoverableStream {
  readonly #context: StoreContext
  readonly #smallFiles: SmallFiles
  readonly #target: string
  readonly #scratch: string
  readonly #partBytes: number
  #storesBlocks: boolean
  readonly #pieces: PieceStore
  readonly #parts: string[]
  readonly #blocks: Piece[]
  #tail: Piece[]
  /** The bytes after the parts, less those of the tail that are no longer in memory. */
  readonly #queue = new ByteQueue()
  /** How many bytes at the start of the queue are also at the end of the tail. */
  #savedBytes = 0
  #upload: Upload | undefined
  #sizeBytes: number
  #partCount: number
  #sendingBytes = 0
  /** Settles when all parts so far are recorded, in order. Never rejects. */
  #recorded: Promise<void> = Promise.resolve()
  #failure: { readonly error: unknown } | undefined

  constructor(context: StoreContext, smallFiles: SmallFiles, target: string, scratch: string, from?: ObjectHandle) {
    this.#context = context
    this.#smallFiles = smallFiles
    this.#target = target
    this.#scratch = scratch
    this.#partBytes = from?.partBytes ?? context.partBytes
    this.#storesBlocks = context.multipart === undefined || from?.upload !== undefined
    this.#pieces = new PieceStore(context, target, scratch)
    this.#parts = [...(from?.parts ?? [])]
    this.#blocks = [...(from?.blocks ?? [])]
    this.#tail = [...(from?.tail ?? [])]
    this.#upload = from?.upload
    this.#sizeBytes = from?.sizeBytes ?? 0
    this.#partCount = this.#parts.length + this.#blocks.length
  }

  get bufferedBytes(): number {
    return this.#queue.length + this.#sendingBytes
  }

  async write(bytes: Uint8Array): Promise<void> {
    this.#throwFailure()
    this.#queue.push(bytes)
    this.#sizeBytes += bytes.length
    while (this.#unsentBytes >= this.#partBytes) await this.#sendPart(this.#partBytes)
    this.#queue.trim()
  }

  async persist(): Promise<ObjectHandle> {
    await this.#flush()
    return this.#handle()
  }

  async spill(): Promise<void> {
    await this.#flush()
    this.#emptyQueue()
  }

  async closeForCommit(): Promise<ObjectHandle> {
    if (this.#partCount === 0) return this.#closeSmallFile()
    if (this.#unsentBytes > 0) await this.#sendPart(this.#unsentBytes)
    await this.#drain()
    const limit = this.#context.composer?.maxSources(this.#blocks[0]!.path, this.#target)
    if (limit !== undefined) await this.#pieces.mergeDownTo(this.#blocks, limit)
    return this.#handle()
  }

  async abandon(): Promise<void> {
    this.#emptyQueue()
    await this.#recorded
  }

  get #unsentBytes(): number {
    return sizeOf(this.#tail) + this.#queue.length - this.#savedBytes
  }

  get #owner(): string {
    return tokenOf(this.#upload?.scratch ?? this.#scratch)
  }

  #handle(): ObjectHandle {
    this.#pieces.handOut()
    return {
      version: HANDLE_VERSION,
      target: this.#target,
      sizeBytes: this.#sizeBytes,
      owner: this.#owner,
      partBytes: this.#partBytes,
      ...(this.#upload && { upload: this.#upload, parts: [...this.#parts] }),
      ...(this.#blocks.length > 0 && { blocks: [...this.#blocks] }),
      ...(this.#tail.length > 0 && { tail: [...this.#tail] }),
    }
  }

  async #closeSmallFile(): Promise<ObjectHandle> {
    const sizeBytes = this.#sizeBytes
    if (this.#tail.length === 0 && this.#smallFiles.admitInline(this.#owner, sizeBytes))
      return { ...this.#handle(), inline: this.#queue.take(sizeBytes).toString('base64') }
    await this.#saveTail()
    if (this.#queue.length === sizeBytes) this.#smallFiles.remember(this.#owner, this.#queue.take(sizeBytes))
    this.#emptyQueue()
    return this.#handle()
  }

  async #flush(): Promise<void> {
    const { multipart } = this.#context
    const unsentBytes = this.#unsentBytes
    const makesPart =
      multipart === undefined ||
      (!this.#storesBlocks &&
        unsentBytes >= multipart.minPartBytes &&
        this.#partCount < multipart.maxParts * SHORT_PART_SHARE)
    if (!makesPart) await this.#saveTail()
    else if (unsentBytes > 0) await this.#sendPart(unsentBytes)
    await this.#drain()
  }

  async #saveTail(): Promise<void> {
    const { length } = this.#queue
    if (length === this.#savedBytes) return
    await this.#context.budget.run(length, async () => {
      const bytes = this.#queue.take(length)
      this.#queue.push(bytes)
      this.#tail.push(await this.#pieces.save(bytes.subarray(this.#savedBytes)))
      this.#savedBytes = length
    })
    await this.#pieces.mergeLevels(this.#tail)
  }

  /** Resolves once the part is under way. */
  async #sendPart(sizeBytes: number): Promise<void> {
    const { store, multipart, budget } = this.#context
    this.#throwFailure()
    const number = ++this.#partCount
    if (multipart && number > multipart.maxParts) {
      const remedy = 'Raise partSize (MILLRACE_PART_SIZE), or roll files earlier (rolling.maxSize, --roll-size)'
      throw storageError('IO_ERROR', this.#target, `the file needs more than ${multipart.maxParts} parts`, remedy)
    }
    if (multipart && this.#upload === undefined) {
      const { upload, isAtRisk } = await beginUpload(store, multipart, this.#target, this.#scratch)
      this.#upload = upload
      this.#storesBlocks = isAtRisk
    }

    const giveBack = await budget.acquire(sizeBytes)
    const tail = this.#tail
    const gapBytes = sizeOf(tail) - this.#savedBytes
    const bytes = this.#queue.take(sizeBytes - gapBytes, gapBytes)
    this.#tail = []
    this.#savedBytes = 0
    this.#sendingBytes += sizeBytes
    const sent = this.#transfer(number, bytes, gapBytes > 0 ? tail : []).finally(() => {
      this.#sendingBytes -= sizeBytes
      giveBack()
    })
    this.#recordInOrder(sent, tail)
  }

  async #transfer(number: number, bytes: Buffer, spilled: readonly Piece[]): Promise<string | Piece> {
    await loadPieces(this.#context, this.#target, spilled, bytes)
    if (this.#storesBlocks) return this.#pieces.save(bytes)
    const upload = { target: this.#target, id: this.#upload!.id, owner: this.#owner }
    return this.#context.multipart!.putPart(upload, number, bytes)
  }

  #recordInOrder(sent: Promise<string | Piece>, tail: readonly Piece[]): void {
    const fail = (error: unknown): void => {
      this.#failure ??= { error }
    }
    const record = async (): Promise<void> => {
      const part = await sent
      if (this.#failure !== undefined) return
      if (typeof part === 'string') this.#parts.push(part)
      else this.#blocks.push(part)
      await this.#pieces.supersede(tail)
      if (this.#context.composer) await this.#pieces.mergeLevels(this.#blocks)
    }
    sent.catch(fail)
    this.#recorded = this.#recorded.then(record).catch(fail)
  }

  async #drain(): Promise<void> {
    await this.#recorded
    this.#throwFailure()
  }

  #emptyQueue(): void {
    this.#queue.clear()
    this.#savedBytes = 0
  }

  #throwFailure(): void {
    if (this.#failure !== undefined) throw this.#failure.error
  }
}
