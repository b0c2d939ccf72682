import type { Row } from '../../records/schema.js'
import type { Stage } from '../../stages/chunk.js'
import { selectionStages } from '../../stages/selection.js'
import type { LaneReader, LaneReaderOptions } from '../source.js'
import type { KafkaClient } from './brokers.js'
import type { KafkaSourceInit } from './options.js'
import type { KafkaSetup } from './setup.js'
import { setUpKafka } from './setup.js'

/** Describes which Kafka topics to read, and how. Each partition keeps its own log, so any number of processes can share the job. */
export class KafkaSource<T = Row> {
  readonly options: KafkaSourceInit<T>
  /** @internal */
  readonly setup: KafkaSetup

  constructor(options: KafkaSourceInit<T>) {
    this.options = options
    this.setup = setUpKafka(options)
  }

  /** Whether a job stops at the offsets where the partitions end when it starts. */
  get isBounded(): boolean {
    return this.options.bounded ?? false
  }

  /** @internal */
  async loadClient(): Promise<KafkaClient> {
    return (await import('./client.js')).loadClient()
  }

  /** @internal */
  async createReader(options: LaneReaderOptions): Promise<LaneReader<T>> {
    const [{ PartitionReader }, { codecs }] = await Promise.all([import('./partition-reader.js'), this.loadClient()])
    return (await PartitionReader.create(this.setup, codecs, options)) as LaneReader<unknown> as LaneReader<T>
  }

  /** @internal */
  createStages(): Stage[] {
    return selectionStages(this.setup.selection)
  }
}
