import { excerpt, isStorageError, UsageError } from '../../base/errors.js'
import { joinPath } from '../../base/paths.js'
import type { PartitionPolicy } from './options.js'

/** Marks a partition with an empty file. */
export function successFile(name = '_SUCCESS'): PartitionPolicy {
  if (/^\.{0,2}$|[/\\\0]/.test(name)) {
    throw new UsageError({
      problem: `${excerpt(name)} cannot be the name of a success file`,
      remedy: 'Use a plain name such as _SUCCESS',
    })
  }
  return async ({ fileSystem, path }) => {
    try {
      await fileSystem.create(joinPath(path, name), new Uint8Array(0))
    } catch (error) {
      if (!isStorageError(error, 'ALREADY_EXISTS')) throw error
    }
    // A crash in the middle of an earlier try may have left its temporary file.
    for await (const file of fileSystem.list(path, { prefix: '.' })) {
      if (file.sizeBytes === 0 && /\/\.[\da-f-]+\.tmp$/.test(file.path)) await fileSystem.delete(file.path)
    }
  }
}
