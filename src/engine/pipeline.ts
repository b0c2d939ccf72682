import { fileDriver } from '../sources/files/driver.js'
import { FileSource } from '../sources/files/file-source.js'
import { replayDriver } from '../sources/replayable.js'
import type { SourceDriver } from '../sources/source.js'
import type { JobDefinition } from './options.js'

export function driverOf<In, Out>({ source, sink }: JobDefinition<In, Out>, random?: () => number): SourceDriver<In> {
  const destination = { path: sink.path, isOverwritten: sink.options.mode === 'overwrite' }
  return source instanceof FileSource ? fileDriver(source, destination, random) : replayDriver(source)
}
