import { FileSink } from '../destinations/file-sink.js'
import type { AnyJob } from '../engine/options.js'
import { FileSource } from '../sources/files/file-source.js'
import { KafkaSource } from '../sources/kafka/kafka-source.js'
import type { Flags } from './flags.js'
import { isKafkaUrl } from './kafka-flags.js'
import { sinkOptionsFrom } from './sink-flags.js'
import { sourceOptionsFrom } from './source-flags.js'

export type CopyArguments = { readonly sources: readonly string[]; readonly destination: string; readonly flags: Flags }

/** `millrace copy` as a job module, which is how worker threads get it. */
export default async function copyJob({ sources, destination, flags }: CopyArguments): Promise<AnyJob> {
  const source = [...sources, destination].some(isKafkaUrl)
    ? new KafkaSource(await (await import('./kafka-options.js')).kafkaOptionsFrom(sources, destination, flags))
    : new FileSource(await sourceOptionsFrom(sources, flags, [destination]))
  return { source, sink: new FileSink(await sinkOptionsFrom(destination, flags, sources)) }
}
