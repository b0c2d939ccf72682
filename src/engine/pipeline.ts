import type { Destination } from '../destinations/destination.js'
import { destinationOf } from '../destinations/sink-destination.js'
import { fileDriver } from '../sources/files/driver.js'
import { FileSource } from '../sources/files/file-source.js'
import { KafkaSource } from '../sources/kafka/kafka-source.js'
import type { ReplayableSource } from '../sources/replayable.js'
import { replayDriver } from '../sources/replayable.js'
import type { LaneSource, SourceDriver } from '../sources/source.js'
import type { AnyJob, JobDefinition } from './options.js'

/** The way of a job's records, as each lane sets it up. */
export interface Pipeline<In, Out> extends Pick<JobDefinition<In, Out>, 'transform' | 'onBadRecord'> {
  readonly source: LaneSource<In>
  readonly destination: Destination<Out>
}

export function driverOf<In, Out>({ source, sink }: AnyJob<In, Out>, random?: () => number): SourceDriver<In> {
  const output = { path: sink.path, isOverwritten: destinationOf(sink).replacesOutput }
  return source instanceof FileSource
    ? fileDriver(source, output, random)
    : replayDriver(source as ReplayableSource<In>)
}

/** `workFolder` is for a task that keeps its unpublished files apart from those of the job's other tasks. */
export function pipelineOf<In, Out>(job: AnyJob<In, Out>, workFolder?: string): Pipeline<In, Out> {
  const { source, sink, transform, onBadRecord } = job
  const destination = destinationOf(workFolder === undefined ? sink : sink.with({ workFolder }))
  return { source: source instanceof KafkaSource ? source : driverOf(job), destination, transform, onBadRecord }
}
