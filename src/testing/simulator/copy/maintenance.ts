import { memoryFileSystem } from '../../../../filesystems/memory/index.js'
import { isStorageError } from '../../../base/errors.js'
import { Random } from '../../../base/random.js'
import { clean } from '../../../maintenance/clean.js'
import { compact } from '../../../maintenance/compact.js'
import { livesOf } from '../lives.js'
import type { Program, World } from '../world.js'
import { encode, type Workload } from './workload.js'

const rehearsed = new Set<string>()

/** Compaction loads a format's modules when it first needs them, which takes a time that no seed controls. */
export async function rehearseCompaction({ to, records }: Workload): Promise<void> {
  const { name, extension } = to.format
  if (rehearsed.has(name)) return
  const [path, fileSystem] = ['memory://rehearsal', memoryFileSystem()]
  const bytes = (await encode(to, name, records, 2)).view()
  for (const file of ['a', 'b']) await fileSystem.create(`${path}/${file}${extension}`, bytes)
  await compact({ path, fileSystem, onWarning: () => {} })
  rehearsed.add(name)
}

export function compacting({ scenario, site }: World): Program {
  const choices = new Random(scenario.seed, 'compact')
  const options = { path: `${site.root}/out`, targetSize: choices.pick([3000, 100_000]), onWarning: () => {} }
  return {
    name: 'compact',
    lives: livesOf(choices, scenario, 0.7),
    run: ({ fileSystem, clock, random }) => compact({ ...options, fileSystem, clock, random }),
    // A rival may have merged and deleted the files that this one has listed.
    mayFailWith: (error, hasHadRival) => hasHadRival && isStorageError(error, 'FILE_CHANGED', 'NOT_FOUND'),
  }
}

/** On the job's own host, `clean` sees that the job is alive. An impatient one on another host fences it. */
export function cleaning({ scenario, site }: World, job: Program): Program {
  const choices = new Random(scenario.seed, 'clean')
  const destination = `${site.root}/out`
  const isImpatient = scenario.cleanBeside === 'impatient'
  const options = isImpatient && { olderThan: 5, discardUnpublished: choices.chance(0.5), isAlive: () => undefined }
  return {
    name: 'clean',
    lives: livesOf(choices, scenario, 0),
    competesFor: isImpatient ? job.name : undefined,
    run: ({ fileSystem, clock, random }) => clean({ destination, ...options, fileSystem, clock, random }),
    mayFailWith: (error) => isStorageError(error, 'NOT_FOUND') && error.path === destination,
  }
}
