import { baseName, joinPath } from '../../base/paths.js'
import type { FileSystem } from '../../contracts/file-system.js'
import type { LogLocation } from '../../state/state-log.js'
import type { Needs } from '../writer-state.js'

/** One run of one writer. */
export interface WriterRun {
  readonly writerId: string
  readonly lineage: string
  readonly epoch: number
}

/**
 * Where writers keep what is not yet published, apart from the data so that cleaning up never lists a whole table:
 *
 *     writers/<id>/log/                        the fence
 *     writers/<id>/<lineage>-<epoch>/staged/   in-progress and pending files
 *     writers/<id>/<lineage>-<epoch>/tails/    rows and bytes that do not yet fill a block
 *     compacting/                              small files that wait to be merged
 */
export class WorkArea {
  readonly fileSystem: FileSystem
  readonly random: (() => number) | undefined
  readonly folder: string
  readonly compacting: string
  readonly #writers: string

  constructor(fileSystem: FileSystem, folder: string, random?: () => number) {
    this.fileSystem = fileSystem
    this.random = random
    this.folder = folder
    this.compacting = joinPath(folder, 'compacting')
    this.#writers = joinPath(folder, 'writers')
  }

  logOf(writerId: string): LogLocation {
    return { fileSystem: this.fileSystem, folder: joinPath(this.#writers, writerId, 'log'), random: this.random }
  }

  folderOf({ writerId, lineage, epoch }: WriterRun, part: 'staged' | 'tails' | '' = ''): string {
    return joinPath(this.#writers, writerId, `${lineage}-${epoch}`, part)
  }

  writerIds(): Promise<string[]> {
    return this.#subfolders(this.#writers)
  }

  async runsOf(writerId: string): Promise<WriterRun[]> {
    return (await this.#subfolders(joinPath(this.#writers, writerId))).flatMap((name) => {
      const [, lineage, epoch] = /^([\da-f]+)-(\d+)$/.exec(name) ?? []
      return lineage === undefined ? [] : [{ writerId, lineage, epoch: Number(epoch) }]
    })
  }

  /** Deletes what a run stored and `needs` does not list. Returns the paths. */
  async sweep(run: WriterRun, needs: Needs, dryRun = false): Promise<string[]> {
    const { fileSystem } = this
    const removed = await fileSystem.writer.sweep(this.folderOf(run, 'staged'), needs.handles, { dryRun })
    const needed = new Set(needs.tailFiles)
    const tails: string[] = []
    for await (const { path } of fileSystem.list(this.folderOf(run, 'tails'))) if (!needed.has(path)) tails.push(path)
    if (!dryRun) {
      for (const path of tails) await fileSystem.delete(path)
      for (const part of ['staged', 'tails', ''] as const)
        await fileSystem.deleteEmptyFolder?.(this.folderOf(run, part))
    }
    return [...removed, ...tails]
  }

  async removeIfEmpty(writerId: string): Promise<void> {
    await this.fileSystem.deleteEmptyFolder?.(joinPath(this.#writers, writerId))
  }

  async #subfolders(folder: string): Promise<string[]> {
    const names: string[] = []
    for await (const entry of this.fileSystem.list(folder))
      if (entry.kind === 'folder') names.push(baseName(entry.path))
    return names
  }
}
