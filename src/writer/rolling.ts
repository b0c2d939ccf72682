import { type Duration, parseCount, parseDuration, parseSize, type Size } from '../base/units.js'
import type { Row } from '../records/schema.js'

/** An in-progress file, as policies and listeners see it. */
export interface PartInfo {
  readonly bucket: string
  readonly path: string
  readonly rows: number
  /** Estimated while compressed or columnar data is still buffered. */
  readonly sizeBytes: number
  readonly createdMs: number
  readonly lastWriteMs: number
}

/** When to close a file and start the next. Any one reason is enough. `Infinity` switches a limit off. */
export interface RollingOptions<T = Row> {
  /** Default: `'128 MiB'`. */
  readonly maxSize?: Size | undefined
  readonly maxRows?: number | undefined
  /** Default: `'60 s'`, or none in a bounded job. */
  readonly maxAge?: Duration | undefined
  /** Close a file after this long without records. Default: `'60 s'`, or none in a bounded job. */
  readonly maxIdle?: Duration | undefined
  readonly onCheckpoint?: boolean | ((file: PartInfo) => boolean) | undefined
  /** Asked before each record. True closes the file, so that the record starts the next. */
  readonly onEvent?: ((file: PartInfo, record: T) => boolean) | undefined
  /** Asked every `checkEvery`, with or without new records. */
  readonly onTime?: ((file: PartInfo, nowMs: number) => boolean) | undefined
  /** Default: `'1 s'`. */
  readonly checkEvery?: Duration | undefined
}

export class Rolling<T> {
  readonly maxBytes: number
  readonly maxRows: number
  readonly onEvent: RollingOptions<T>['onEvent']
  readonly #maxAgeMs: number
  readonly #maxIdleMs: number
  readonly #checkEveryMs: number
  readonly #options: RollingOptions<T>

  constructor(options: RollingOptions<T>, isBounded: boolean, maxFileBytes = Infinity) {
    const defaultWait = isBounded ? Infinity : '60 s'
    // The last block and the footer come on top, so stay well clear of the store's limit.
    this.maxBytes = Math.min(parseSize(options.maxSize ?? '128 MiB', 'maxSize (--roll-size)'), maxFileBytes * 0.9)
    this.maxRows =
      (options.maxRows ?? Infinity) === Infinity ? Infinity : parseCount(options.maxRows!, 'maxRows (--roll-rows)')
    this.onEvent = options.onEvent
    this.#maxAgeMs = parseDuration(options.maxAge ?? defaultWait, 'maxAge (--roll-age)')
    this.#maxIdleMs = parseDuration(options.maxIdle ?? defaultWait, 'maxIdle (--roll-idle)')
    this.#checkEveryMs = options.onTime ? parseDuration(options.checkEvery ?? '1 s', 'checkEvery') : Infinity
    this.#options = options
  }

  /** When the file is too old or has been idle for too long. */
  deadlineMs(file: PartInfo): number {
    return Math.min(file.createdMs + this.#maxAgeMs, file.lastWriteMs + this.#maxIdleMs)
  }

  nextCheckMs(file: PartInfo, nowMs: number): number {
    return Math.min(this.deadlineMs(file), nowMs + this.#checkEveryMs)
  }

  rollsOnTime(file: PartInfo, nowMs: number): boolean {
    return nowMs >= this.deadlineMs(file) || (this.#options.onTime?.(file, nowMs) ?? false)
  }

  rollsOnCheckpoint(file: PartInfo): boolean {
    const { onCheckpoint = false } = this.#options
    return typeof onCheckpoint === 'function' ? onCheckpoint(file) : onCheckpoint
  }
}
