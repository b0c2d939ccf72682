import { UsageError } from '../../base/errors.js'
import type { Size } from '../../base/units.js'
import { parseSize } from '../../base/units.js'
import { optionNames, warnOfUnknownOptions } from '../../base/usage.js'
import { type Batch, ColumnBatch } from '../../records/batch.js'
import { inferSchema } from '../../records/infer.js'
import { isRow } from '../../records/json-text.js'
import { applyDeclared } from '../../records/merge.js'
import { EMPTY_SCHEMA, type Row, type Schema } from '../../records/schema.js'
import { type CoordinatorOptions, SplitCoordinator } from './coordinator.js'
import type { FileSourceOptions, PartitionFilter } from './options.js'
import { type SourceSetup, STDIN, setUpSource } from './setup.js'
import { type ReaderOptions, SourceReader } from './source-reader.js'
import { SplitReader, type SplitReaderOptions } from './split-reader.js'

export interface InferenceOptions extends Pick<ReaderOptions, 'onDetected' | 'onWarning' | 'signal'> {
  /** Stop after about this much input. Default: read all of it. */
  readonly sample?: Size | undefined
}

const READER_OPTIONS = optionNames<ReaderOptions>()('restore exclude onWarning random schema onDetected signal')

// Columns can only widen a few times, and each pass is over all that the earlier ones saw.
const MAX_INFERENCE_PASSES = 5

/** Describes which files to read, and how. It holds no state: its readers do. */
export class FileSource<T = Row> implements AsyncIterable<T> {
  readonly options: FileSourceOptions<T>
  /** @internal */
  readonly setup: SourceSetup<T>

  constructor(options: FileSourceOptions<T>) {
    this.options = options
    this.setup = setUpSource(options)
  }

  /** Whether the input has an end and can be read again. */
  get isBounded(): boolean {
    return this.setup.watch === undefined && this.setup.paths[0] !== STDIN
  }

  /** One reader for the whole source, with `snapshot` and restore. */
  createReader(options: ReaderOptions = {}): SourceReader<T> {
    warnOfUnknownOptions('a reader', options, READER_OPTIONS, options.onWarning)
    return new SourceReader(this.setup, options)
  }

  /** For several readers: one coordinator hands out splits, and each reader reads them with a `createSplitReader`. */
  createCoordinator(options: CoordinatorOptions = {}): SplitCoordinator<T> {
    return new SplitCoordinator(this.setup, options)
  }

  createSplitReader(options: SplitReaderOptions = {}): SplitReader<T> {
    return new SplitReader(this.setup, options)
  }

  [Symbol.asyncIterator](): AsyncIterator<T> {
    return this.createReader()[Symbol.asyncIterator]()
  }

  batches(): AsyncIterable<Batch<T>> {
    return this.createReader().batches()
  }

  /** From now on, folders and waiting splits that fail this filter are skipped. */
  addPartitionFilter(filter: PartitionFilter): void {
    if (this.setup.disposes) {
      const problem = 'a file that the filter skips would be deleted or archived without having been read'
      throw new UsageError({ problem, remedy: 'Give the filter as the option partitionFilter, or leave out afterRead' })
    }
    this.setup.partitionFilters.push(filter)
  }

  /** Reads the files that are there now to find types that hold all their values. */
  async inferSchema({ sample, ...options }: InferenceOptions = {}): Promise<Schema> {
    const table = await this.#tableSchema()
    if (table !== undefined) return table
    const sampleBytes = sample === undefined ? Infinity : parseSize(sample, 'sample')
    const setup = { ...this.setup, watch: undefined, onChange: 'ignore' as const }
    let known: Schema | undefined
    let result = this.setup.declared ?? EMPTY_SCHEMA
    for (let pass = 0, mayDiffer = true; mayDiffer && pass < MAX_INFERENCE_PASSES; pass++) {
      const reader = new SourceReader(setup, { ...options, schema: known })
      let seenBytes = 0
      mayDiffer = false
      for await (const batch of reader.batches()) {
        result =
          batch instanceof ColumnBatch ? batch.schema : inferSchema(batch.filter(isRow), result, { onConflict: 'json' })
        // An early value may not fit the type that a late one called for.
        mayDiffer ||= seenBytes > 0 && reader.schema !== known && setup.paths[0] !== STDIN
        known = reader.schema
        seenBytes = Math.max(
          reader.metrics.bytesRead,
          seenBytes + (batch instanceof ColumnBatch ? batch.sizeBytes : batch.length),
        )
        if (seenBytes >= sampleBytes) break
      }
    }
    return result
  }

  /** A table states its schema, unless the options make something else of its records. */
  async #tableSchema(): Promise<Schema | undefined> {
    const { tableInput, declared, options } = this.setup
    const table =
      (options.columns ?? options.validate ?? options.metadata) === undefined ? await tableInput.find() : undefined
    if (table === undefined) return undefined
    const { definition } = await (tableInput.at ? table.loadAt(tableInput.at) : table.load())
    return applyDeclared((await import('../table/table-content.js')).plainSchemaOf(definition.schema), declared)
  }
}
