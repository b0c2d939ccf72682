import { formatSize } from '../../base/units.js'
import { type CompactResult, compact } from '../../maintenance/compact.js'
import { catalogFrom } from '../catalog-flags.js'
import { type Flags, listOf, textOf } from '../flags.js'
import { INPUT_FORMAT_FLAGS } from '../format-flags.js'
import { formatOptionsFrom } from '../source-flags.js'
import { standardStream, writeOut } from '../standard-streams.js'
import { count, grouped, type Messages } from '../terminal.js'

const FILES_ON_A_TERMINAL = 10

function listing(heading: string, lines: readonly string[], limit: number): string[] {
  if (lines.length === 0) return []
  const rest = lines.length > limit ? [`and ${grouped(lines.length - limit)} more, which --json lists`] : []
  return [heading, ...[...lines.slice(0, limit), ...rest].map((line) => `  ${line}.`)]
}

/** The lines of the summary, with at most `limit` files in each list. */
export function summarize(result: Required<CompactResult>, isDryRun: boolean, limit: number): string[] {
  const { filesMerged, filesWritten, bytesMerged, widened, leftAlone } = result
  const [merged, changed, left] = isDryRun
    ? ['Would merge', 'Would widen', 'Would leave']
    : ['Merged', 'Widened', 'Left']
  if (filesMerged === 0 && leftAlone.length === 0) return ['Nothing to merge.']
  return [
    filesMerged === 0
      ? `${merged} nothing.`
      : `${merged} ${count(filesMerged, 'file')} (${formatSize(bytesMerged)}) into ${count(filesWritten, 'file')}.`,
    ...listing(
      `${changed} the schema of ${count(widened.length, 'file')}:`,
      widened.map(({ path, change }) => `${path}: ${change}`),
      limit,
    ),
    ...listing(
      `${left} ${count(leftAlone.length, 'file')} alone:`,
      leftAlone.map(({ path, reason }) => `${path}: ${reason}`),
      limit,
    ),
  ]
}

export default async function compactCommand(
  [path]: readonly string[],
  flags: Flags,
  messages: Messages,
): Promise<void> {
  const [targetSize, minAge, compression] = ['targetSize', 'minAge', 'compression'].map((key) => textOf(flags, key))
  const dryRun = flags.dryRun === true
  const result = await compact({
    ...formatOptionsFrom(flags, INPUT_FORMAT_FLAGS, undefined).csv,
    path: path!,
    catalog: catalogFrom(flags, [path!]),
    targetSize,
    minAge,
    compression,
    keepMetadata: listOf(flags, 'keepMetadata'),
    dryRun,
    onWarning: messages.warn,
    warnsOfLeftFiles: flags.json === true,
  })
  if (flags.json) return writeOut(`${JSON.stringify(result)}\n`)
  const limit = standardStream('stderr').isTTY ? FILES_ON_A_TERMINAL : Infinity
  for (const line of summarize(result, dryRun, limit)) messages.log('info', line)
}
