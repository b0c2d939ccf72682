// Faults that the simulator must catch. Each replaces `text`, which must occur once in `file`, with `replacement`.
// `needs` picks from CI's seeds those that can show the fault at all, which only saves time.

const isCopy = (scenario) => scenario.kind === undefined
const isEmbedded = (scenario) => isCopy(scenario) && scenario.runtime === 'embedded'
const disposes = (scenario) => isCopy(scenario) && scenario.afterRead !== 'keep'
const compacts = (scenario) => isCopy(scenario) && scenario.compactBeside
const losesPower = ({ lives }) => lives.flat().some(({ fault }) => fault === 'power-loss')
const on = (store) => (scenario) => isCopy(scenario) && scenario.objectStore === store

export const PLANTED_FAULTS = [
  {
    name: 'an input file is deleted without a look at its version',
    file: 'src/sources/files/disposal.ts',
    text: 'if (!isAsRead(now, file)) return now',
    replacement: '',
    needs: (scenario) => disposes(scenario) && scenario.inputChange,
  },
  {
    name: 'an input file is deleted before its records are published',
    file: 'src/sources/files/disposal-queue.ts',
    text: ' && read.finishedMs < publishedBeforeMs',
    replacement: '',
    needs: disposes,
  },
  {
    name: 'shuffling lanes are not paused for a checkpoint',
    file: 'src/executors/local/local-executor.ts',
    text: 'if (!this.#isShuffling) return take()',
    replacement: 'return take()',
    needs: (scenario) => isCopy(scenario) && scenario.shuffle,
  },
  {
    name: 'the state log does not check that its own last entry still exists',
    file: 'src/state/state-log.ts',
    text: ' && (this.#latest === undefined || this.#isLatestIn(files))',
    replacement: '',
    needs: (scenario) => scenario.kind === 'state-log',
  },
  {
    name: 'the state log deletes a blob that its new entry shares with the last',
    file: 'src/state/state-log.ts',
    text: '<= this.epoch && !needed.has(name)',
    replacement: '<= this.epoch',
    needs: (scenario) => isCopy(scenario) && scenario.largeState,
  },
  {
    name: "the state log takes another's entry for its own",
    file: 'src/state/state-file.ts',
    text: 'existing !== undefined && Buffer.compare(existing, content) === 0',
    replacement: 'existing !== undefined',
  },
  {
    name: "a resumed S3 writer sends parts into its predecessor's upload",
    file: 'filesystems/remote/object-stream.ts',
    text: ' || from?.upload !== undefined',
    replacement: '',
    needs: on('s3'),
  },
  {
    name: 'GCS composes without its precondition',
    file: 'filesystems/gcs/composer.ts',
    text: ', ifGenerationMatch: 0',
    replacement: '',
    needs: on('gcs'),
  },
  {
    name: 'S3 puts an object without its condition',
    file: 'filesystems/s3/store.ts',
    text: "IfNoneMatch: '*',",
    replacement: '',
    needs: on('s3'),
  },
  {
    name: "a commit on an object store takes another tool's file for its own",
    file: 'filesystems/remote/object-writer.ts',
    text: 'found.owner !== handle.owner || found.sizeBytes !== handle.sizeBytes',
    replacement: 'false',
    needs: (scenario) => scenario.objectStore && scenario.nameTaken,
  },
  {
    name: 'a sweep leaves the uploads of a crashed run open',
    file: 'filesystems/remote/uploads.ts',
    text: 'if (ids.length > 0) {',
    replacement: 'if (false) {',
    needs: on('azure'),
  },
  {
    name: 'a local commit unlinks the staged file before it syncs the folder of the target',
    file: 'filesystems/posix/disk-writer.ts',
    text: 'await disk.syncFolder(parentOf(target))',
    replacement: 'await unless(MISSING, disk.unlink(staged)); await disk.syncFolder(parentOf(target))',
    needs: losesPower,
  },
  {
    name: "a local commit takes another tool's file for its own",
    file: 'filesystems/posix/disk-writer.ts',
    text: 'if (isOwn) return',
    replacement: 'return',
    needs: (scenario) => scenario.nameTaken,
  },
  {
    name: 'compact publishes an outdated merge',
    file: 'src/maintenance/compaction/replacer.ts',
    text: 'restore(isOutdated ? ',
    replacement: 'restore(false ? ',
    needs: (scenario) => compacts(scenario) && scenario.overwrite,
  },
  {
    name: 'compact merges the files of an unfinished commit',
    file: 'src/maintenance/compaction/table-survey.ts',
    text: 'isBusy ? busyFiles : free',
    replacement: 'free',
    needs: compacts,
  },
  {
    name: 'compact does not finish the deletes of a crashed run',
    file: 'src/maintenance/compaction/replacer.ts',
    text: 'if (await isMergedThere()) await replacer.#deleteReplaced()',
    replacement: '',
    needs: compacts,
  },
  {
    name: "clean sweeps a live job's current run",
    file: 'src/maintenance/cleaner.ts',
    text: 'if (run.epoch < beforeEpoch) ',
    replacement: '',
    needs: (scenario) => isCopy(scenario) && scenario.cleanBeside,
  },
  {
    name: 'clean does not fence a job that it takes for abandoned',
    file: 'src/maintenance/cleaner.ts',
    text: 'this.#dryRun ? next() : ',
    replacement: 'true ? next() : ',
    needs: (scenario) => isCopy(scenario) && scenario.cleanBeside === 'impatient',
  },
  {
    name: 'recovery does not publish what the checkpoint had left pending',
    file: 'src/writer/commit/recovery.ts',
    text: 'await publish(area, pending, (file) => ledger.published(file))',
    replacement: '',
  },
  {
    name: 'a writer without state starts where another has published',
    file: 'src/writer/commit/writer-fence.ts',
    text: 'if (id === undefined) return (record?.floor ?? null) === null',
    replacement: 'if (id === undefined) return true',
    needs: (scenario) => isCopy(scenario) && scenario.mistake,
  },
  {
    name: 'a stale process takes the fence of a writer from its successor',
    file: 'src/writer/commit/writer-fence.ts',
    text: 'await options.guard?.()',
    replacement: '',
  },
  {
    name: 'a commit notice also commits the snapshots after it',
    file: 'src/writer/commit/commit-queue.ts',
    text: 'state.checkpointId <= checkpointId',
    replacement: 'state.checkpointId <= Infinity',
    needs: (scenario) => isCopy(scenario) && !isEmbedded(scenario),
  },
  {
    name: 'a writer that ends sweeps what an uncommitted snapshot needs',
    file: 'src/writer/commit/commit-queue.ts',
    text: '[...this.#base.handles, ...outstanding.handles]',
    replacement: 'this.#base.handles',
  },
  {
    name: 'an overwrite removes the old files before it publishes the new ones',
    file: 'src/destinations/folder/overwrite.ts',
    text: 'await refuseBusy(this.#setup, replaced, writers)',
    replacement: 'await removeReplaced(this.#setup.fileSystem, replaced, () => {})',
    needs: (scenario) => isCopy(scenario) && scenario.overwrite,
  },
  {
    name: 'a partition is committed when its period begins',
    file: 'src/writer/buckets/time-pattern.ts',
    text: 'parts.get(finest)! + 1',
    replacement: 'parts.get(finest)!',
    needs: (scenario) => isCopy(scenario) && scenario.eventTime,
  },
  {
    name: 'the watermark passes a file that is still unread',
    file: 'src/sources/files/watermark.ts',
    text: 'if (generation >= oldestUnread) continue',
    replacement: '',
    needs: (scenario) => isCopy(scenario) && scenario.eventTime && scenario.input === 'watch',
  },
]
