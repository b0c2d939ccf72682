import { StorageError } from '../../base/errors.js'
import { formatSize } from '../../base/units.js'
import { type JobStatus, readStatus } from '../../engine/status.js'
import { type Flags, textOf } from '../flags.js'
import { writeOut } from '../standard-streams.js'
import { count, formatDuration, grouped, printable } from '../terminal.js'

function describeState({ state, failure, pid, host }: JobStatus): string {
  if (state === 'failed') return `failed: ${failure}`
  if (state === 'interrupted') return 'interrupted; run the same command again to resume'
  if (state === 'finished') return state
  return state === 'running' ? `running (process ${pid})` : `unfinished (last run on ${host}, process ${pid})`
}

export default async function statusCommand([destination]: readonly string[], flags: Flags): Promise<void> {
  const location = { destination: destination!, state: textOf(flags, 'state'), name: textOf(flags, 'jobName') }
  const status = await readStatus(location)
  if (status === undefined) {
    throw new StorageError({
      code: 'NOT_FOUND',
      path: destination!,
      problem: 'no job has state here',
      remedy: 'Give the destination of a job, with the --state or --job-name that it was run with',
    })
  }
  if (flags.json) return writeOut(`${JSON.stringify(status)}\n`)
  const { files, input, records, badRecords, checkpointId, checkpointTime, watermark } = status
  const left = input?.backlogFiles
    ? `, ${grouped(input.backlogFiles)} to read (${formatSize(input.remainingBytes)})`
    : ''
  const rows = [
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
  await writeOut(rows.flatMap(([label, text]) => (text ? `${label!.padEnd(12)}${printable(text)}\n` : [])).join(''))
}
