import { formatSize } from '../../contracts/units.js'
import { compact } from '../../maintenance/compact.js'
import { type Flags, textOf } from '../flags.js'
import { writeOut } from '../standard-streams.js'
import { count, type Messages } from '../terminal.js'

export default async function compactCommand(
  [path]: readonly string[],
  flags: Flags,
  messages: Messages,
): Promise<void> {
  const [targetSize, minAge, compression] = ['targetSize', 'minAge', 'compression'].map((key) => textOf(flags, key))
  const result = await compact({
    path: path!,
    targetSize,
    minAge,
    compression,
    dryRun: flags.dryRun === true,
    onWarning: messages.warn,
  })
  if (flags.json) return writeOut(`${JSON.stringify(result)}\n`)
  const { filesMerged, filesWritten, bytesMerged } = result
  const summary = `${flags.dryRun ? 'Would merge' : 'Merged'} ${count(filesMerged, 'file')} (${formatSize(bytesMerged)}) into ${count(filesWritten, 'file')}.`
  messages.log('info', filesMerged === 0 ? 'Nothing to merge.' : summary)
}
