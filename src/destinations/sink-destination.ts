import type { Destination } from './destination.js'
import type { FileSink } from './file-sink.js'
import { isOverwriting } from './folder/options.js'
import { quarantineSink } from './quarantine.js'

/** A sink as a job's destination. It goes through the sink's public methods, as any other runtime does. */
export function destinationOf<T>(sink: FileSink<T>): Destination<T> {
  const listsFiles = async (): Promise<boolean> => (await sink.findTable()) !== undefined
  return {
    path: sink.path,
    replacesOutput: isOverwriting(sink.options),
    locateState: (beforeCreating) => sink.locateState(beforeCreating),
    listsFiles,
    setUp: () => sink.setUp(),
    settings: () => sink.settings(),
    check: (isNewRun) => (isNewRun ? sink.checkMode() : sink.checkWritable()),
    openWriter: (options) =>
      sink.createWriter({ ...options, shared: true, hasOneSchema: options.hasOneSchema ?? false }),
    openQuarantine: (options) => quarantineSink(sink).createWriter({ ...options, shared: true }),
    // A job that no longer has these options must still finish what its committer had begun.
    openCommitter: async (options) =>
      options.restore !== undefined || sink.needsCommitter || (await listsFiles())
        ? sink.createCommitter(options)
        : undefined,
  }
}
