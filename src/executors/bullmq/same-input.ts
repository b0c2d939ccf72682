import { forEachConcurrently } from '../../base/concurrency.js'
import { StorageError } from '../../base/errors.js'
import type { ReaderReport } from '../../sources/files/coordinator.js'
import type { FileSource } from '../../sources/files/file-source.js'
import type { FileSplit } from '../../sources/files/split.js'

/**
 * A reader may skip a file that is gone, or read a newer version than was listed. On a worker, either can also mean that
 * the machine has other files under the same paths, so the coordinator looks for itself.
 */
export async function checkSameInput<T>(
  source: FileSource<T>,
  splits: readonly FileSplit[],
  report: ReaderReport,
): Promise<void> {
  const surprises = report.splits.filter(({ status, file }) => status === 'missing' || file !== undefined)
  await forEachConcurrently(surprises, 16, async ({ id, status, file }) => {
    const { path } = splits.find((split) => split.id === id)!.file
    const here = await (await source.setup.fileSystemOf(path)).stat(path)
    if (here?.version === (status === 'missing' ? undefined : file?.version)) return
    throw new StorageError({
      code: 'FILE_CHANGED',
      path,
      problem: 'a worker does not see this file as the coordinator does',
      remedy: 'Read from a store or a mount that all machines share, and leave the files unchanged meanwhile',
    })
  })
}
