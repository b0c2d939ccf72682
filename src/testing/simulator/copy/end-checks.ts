import { baseName, parentOf } from '../../../base/paths.js'
import type { JobMetrics } from '../../../engine/metrics.js'
import { readStatus } from '../../../engine/status.js'
import { readAll } from '../../../io/files.js'
import { allFiles } from '../../contracts/check.js'
import { isEndless, type Scenario } from '../scenario.js'
import type { Site } from '../site.js'
import { Violation } from '../world.js'
import type { MemoryCatalog } from './catalog.js'
import type { Checker } from './checker.js'
import { BAD_LINE, type Workload } from './workload.js'

interface Ending {
  readonly site: Site
  readonly scenario: Scenario
  readonly workload: Workload
  readonly checker: Checker
  readonly catalog: MemoryCatalog
  /** Of the last process, if that ran the embedded runtime. */
  readonly metrics: JobMetrics | undefined
}

const STATE_FILE =
  /^_(?:millrace|work)\/(?:compact\/|kafka\/\w+\/(?:[\w-]+\/(?=\w+\/))?)?(?:journal|job|log|(?:jobs|work-folders)\/\w+|writers\/[\w-]+\/log)\/_[\da-f-]+\.(state|blob)$/

function checkRecords({ scenario, workload, checker }: Ending): void {
  const files = [...checker.visible.values()]
  for (const { id } of workload.records) {
    const count = files.filter(({ ids }) => ids.includes(id)).length
    if (count === 0) throw new Violation(`the job finished, but records are lost: the first is ${id}`)
    if (count > 1) throw new Violation(`compaction finished, but record ${id} is published twice`)
  }
  const isOneRun = scenario.runtime === 'embedded' && scenario.input === 'files' && scenario.inputChange !== 'replaced'
  if (isOneRun && new Set(files.map(({ schema }) => schema)).size > 1)
    throw new Violation('the files of one bounded run have different schemas')
}

export async function checkQuarantine({
  site: { direct, root },
  scenario: { overwrite, quarantine },
}: Pick<Ending, 'site' | 'scenario'>): Promise<void> {
  let count = 0
  for await (const file of direct.list(`${root}/out/_rejected`, { recursive: true }))
    count += `${Buffer.from(await readAll(direct, file))}`.split(JSON.stringify(BAD_LINE).slice(1, -1)).length - 1
  // Each run of an overwriting job reads the bad record again.
  if (overwrite && quarantine ? count === 0 : count !== (quarantine ? 1 : 0))
    throw new Violation(`the bad record is quarantined ${count} times`)
}

async function checkPartitions({ site, scenario, workload, checker, catalog }: Ending): Promise<void> {
  if (!scenario.successFiles || (isEndless(scenario) && !scenario.eventTime)) return
  const files = [...checker.visible.values()]
  // The watermark of a watched folder never leaves the partition of the last record.
  const last = isEndless(scenario) && files.find(({ ids }) => ids.includes(workload.records.length - 1))
  for (const folder of new Set(files.map(({ path }) => parentOf(path)))) {
    const name = folder.slice(site.root.length + 1)
    if (last && parentOf(last.path) === folder) continue
    if (!(await site.direct.stat(`${folder}/_SUCCESS`))) throw new Violation(`${name} has no success file`)
    if (scenario.catalog && !catalog.partitions.has(folder)) throw new Violation(`${name} is not in the catalog`)
  }
}

async function checkLeftovers({ site, scenario: { afterRead }, workload, checker }: Ending): Promise<void> {
  const { direct, root } = site
  const hidden = await site.hiddenLeftovers()
  const names = await allFiles(direct, `${root}/out`)
  // A log needs one entry, and no simulated state has more than one long string.
  const roleOf = (name: string): string => `${parentOf(name)} ${STATE_FILE.exec(name)?.[1]}`
  const roles = names.map(roleOf)
  const isWanted = (name: string): boolean =>
    checker.visible.has(`${root}/out/${name}`) ||
    name.startsWith('_rejected/') ||
    baseName(name) === '_SUCCESS' ||
    (STATE_FILE.test(name) && roles.indexOf(roleOf(name)) === roles.lastIndexOf(roleOf(name)))
  const expectedNames = afterRead === 'archive' ? workload.parts.map(({ name }) => name) : []
  const archived = await allFiles(direct, `${root}/archive`)
  const left = [
    ...names.filter((name) => !isWanted(name)),
    ...hidden,
    ...(afterRead === 'keep' ? [] : await allFiles(direct, `${root}/in`)).filter((name) => name !== '_keep'),
    ...archived.filter((name) => !expectedNames.includes(name)),
  ]
  if (left.length > 0) throw new Violation(`the job finished, but left behind: ${left.join(', ')}`)
  if (archived.length < expectedNames.length) throw new Violation('an input file was deleted without being archived')
}

/** What the job says of itself agrees with what a reader has seen. */
async function checkReports({ site, checker: { jobFiles }, metrics }: Ending): Promise<void> {
  if (metrics === undefined) return
  const status = await readStatus({ destination: `${site.root}/out`, fileSystem: site.direct })
  const figures = {
    'status.state': [status?.state, 'finished'],
    'status.records': [status?.records, jobFiles.flatMap(({ ids }) => ids).length],
    'status.files.finished': [status?.files.finished, jobFiles.length],
    'status.files.finishedBytes': [
      status?.files.finishedBytes,
      Buffer.concat(jobFiles.map(({ bytes }) => bytes)).length,
    ],
    'status.files.inProgress': [status?.files.inProgress, 0],
    'status.files.pending': [status?.files.pending, 0],
    'metrics.inProgressFiles': [metrics.inProgressFiles, 0],
    'metrics.pendingFiles': [metrics.pendingFiles, 0],
  }
  for (const [name, [reported, seen]] of Object.entries(figures))
    if (reported !== seen) throw new Violation(`the job finished, but ${name} is ${reported} instead of ${seen}`)
}

/** Each record is there once, every partition is announced, and nothing is left behind. */
export async function checkEnd(ending: Ending): Promise<void> {
  await ending.checker.checkStep()
  for (const check of [checkRecords, checkQuarantine, checkPartitions, checkLeftovers, checkReports])
    await check(ending)
}
