import { StorageError } from '../../base/errors.js'
import { formatSize } from '../../base/units.js'
import { lookAt } from '../../engine/job-location.js'
import { type JobStatus, readStatusAt } from '../../engine/status.js'
import { statusOfTable, type TableStatus } from '../../engine/table-status.js'
import { catalogFrom } from '../catalog-flags.js'
import { type Flags, textOf } from '../flags.js'
import { writeOut } from '../standard-streams.js'
import { count, formatDuration, grouped, printable } from '../terminal.js'

function describeState({ state, failure, pid, host }: JobStatus): string {
  if (state === 'failed') return `failed: ${failure}`
  if (state === 'interrupted') return 'interrupted; run the same command again to resume'
  if (state === 'finished') return state
  return state === 'running' ? `running (process ${pid})` : `unfinished (last run on ${host}, process ${pid})`
}

type Line = readonly [label: string, text: string | null]

function jobLines(status: JobStatus): Line[] {
  const { files, input, records, badRecords, checkpointId, checkpointTime, watermark } = status
  const left = input?.backlogFiles
    ? `, ${grouped(input.backlogFiles)} to read (${formatSize(input.remainingBytes)})`
    : ''
  return [
    ['State', describeState(status)],
    ['Input', input && `${count(input.knownFiles, 'file')} read${left}`],
    ['Records', `${grouped(records)}${badRecords > 0 ? `, and ${grouped(badRecords)} bad` : ''}`],
    [
      'Files',
      `${grouped(files.finished)} finished (${formatSize(files.finishedBytes)}), ${grouped(files.pending)} pending, ${grouped(files.inProgress)} in progress`,
    ],
    ['Watermark', watermark],
    [
      'Checkpoint',
      `${checkpointId}, at ${checkpointTime} (${formatDuration(Math.max(0, Date.now() - Date.parse(checkpointTime)))} ago)`,
    ],
  ]
}

function tableLines({ format, version, files, bytes, partitionBy }: TableStatus): Line[] {
  const [title, unit] = format === 'delta' ? ['Delta Lake', 'version'] : ['Iceberg', 'snapshot']
  return [
    [
      'Table',
      `${title}, ${version === null ? `no ${unit} yet` : `${unit} ${version}`}, ${count(files, 'file')} (${formatSize(bytes)})`,
    ],
    ['Partitions', partitionBy],
  ]
}

export default async function statusCommand([destination]: readonly string[], flags: Flags): Promise<void> {
  const [state, name, catalog] = [textOf(flags, 'state'), textOf(flags, 'jobName'), catalogFrom(flags, [destination!])]
  const location = { destination: destination!, state, name, catalog }
  const found = await lookAt(location)
  const [job, table] = await Promise.all([readStatusAt(found.home, location), statusOfTable(found.table)])
  if (job === undefined && table === undefined) {
    throw new StorageError({
      code: 'NOT_FOUND',
      path: destination!,
      problem: 'no job has state here',
      remedy: 'Give the destination of a job, with the --state or --job-name that it was run with',
    })
  }
  if (flags.json) return writeOut(`${JSON.stringify({ ...job, table })}\n`)
  const lines = [...(table ? tableLines(table) : []), ...(job ? jobLines(job) : [])]
  await writeOut(lines.flatMap(([label, text]) => (text ? `${label.padEnd(12)}${printable(text)}\n` : [])).join(''))
}
