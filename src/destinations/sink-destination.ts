import type { Destination } from '../destination.js'
import type { FileSink } from '../file-sink.js'
import { quarantineSink } from '../quarantine.js'

/** A plain folder as a job's destination. It goes through the sink's public methods, as any other runtime does. */
export function folderDestination<T>(sink: FileSink<T>): Destination<T> {
  return {
    path: sink.path,
    replacesOutput: sink.options.mode === 'overwrite',
    setUp: () => sink.setUp(),
    settings: () => sink.settings(),
    check: (isNewRun) => (isNewRun ? sink.checkMode() : sink.checkPlainFolder()),
    openWriter: (options) => sink.createWriter({ ...options, shared: true }),
    openQuarantine: (options) => quarantineSink(sink).createWriter({ ...options, shared: true }),
    // A job that no longer has these options must still finish what its committer had begun.
    openCommitter: async (options) =>
      options.restore !== undefined || sink.needsCommitter ? sink.createCommitter(options) : undefined,
  }
}
