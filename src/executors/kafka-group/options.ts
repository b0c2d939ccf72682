import type { Size } from '../../base/units.js'
import type { FileSink } from '../../destinations/file-sink.js'
import type { RunOptions } from '../../engine/options.js'
import type { Row } from '../../records/schema.js'
import type { KafkaSource } from '../../sources/kafka/kafka-source.js'
import type { KafkaSourceOptions } from '../../sources/kafka/options.js'

export interface KafkaJobOptions<In = Row, Out = In, Source = KafkaSourceOptions>
  extends Omit<RunOptions<In, Out>, 'source' | 'sink' | 'shuffle' | 'parallelism' | 'memory'> {
  readonly source: Source
  /** One with `byTime` or `byFields` is inferred to take any record. */
  readonly sink: FileSink<Out> | FileSink<unknown>
  /** With a `module`, how many threads share the partitions of this process. Default: 1. */
  readonly parallelism?: number | undefined
  /** For the whole process, and at least 192 MiB. Default: `'512 MiB'` with threads, and otherwise see `bufferMemory`. */
  readonly memory?: Size | undefined
  /** What the writers of this process may buffer together. Default: what `memory` leaves, or else the sink's `memory`. */
  readonly bufferMemory?: Size | undefined
}

export type GroupOptions = RunOptions<unknown, unknown, KafkaSource<unknown>> & Pick<KafkaJobOptions, 'bufferMemory'>
