// Overwriting reads all input again, and replaces each partition with what it finds. Input that is gone would be lost.
import { UsageError } from '../base/errors.js'
import { baseName, parentOf, relativeTo } from '../base/paths.js'
import { splitGlob } from '../sources/files/listing.js'
import { realPlace } from '../sources/files/own-output.js'
import type { SourceDriver } from '../sources/source.js'
import type { JobState } from './job-state.js'

const rootOf = (path: string): string => realPlace(splitGlob(path)?.root ?? path)

/** A file that was deleted can no longer be asked whether it was one, so its extension has to tell. */
function folderOf(path: string): string {
  return splitGlob(path) === undefined && baseName(path).includes('.') ? parentOf(rootOf(path)) : rootOf(path)
}

export function checkSourceOfOverwrite<T>({ isBounded, deletesInput }: SourceDriver<T>): void {
  if (!isBounded) {
    const problem = 'overwriting needs an input that ends and can be read again'
    throw new UsageError({ problem, remedy: 'Copy from files, without --watch' })
  }
  if (!deletesInput) return
  throw new UsageError({
    problem:
      'with --after-read delete the output is the only copy of the records, and the next --overwrite would remove it',
    remedy: 'Leave out one of the two (afterRead, mode), or archive the input instead',
  })
}

export function checkStateOfOverwrite<T>({ paths }: SourceDriver<T>, { deletedFrom }: JobState): void {
  const overlaps = (old: string, path: string): boolean =>
    relativeTo(folderOf(old), rootOf(path)) !== undefined || relativeTo(rootOf(path), rootOf(old)) !== undefined
  const emptied = deletedFrom?.find((old) => paths.some((path) => overlaps(old, path)))
  if (emptied === undefined) return
  throw new UsageError({
    problem: `this job has deleted the files that it read from ${emptied}, so overwriting would remove the only copy of their records`,
    remedy: 'Leave out --overwrite or, to replace those records on purpose, give this run its own --job-name',
  })
}
