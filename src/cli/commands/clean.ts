import { clean } from '../../maintenance/clean.js'
import { catalogFrom } from '../catalog-flags.js'
import { type Flags, textOf } from '../flags.js'
import { writeOut } from '../standard-streams.js'
import { count, type Messages, printable } from '../terminal.js'

export default async function cleanCommand(
  [destination]: readonly string[],
  flags: Flags,
  messages: Messages,
): Promise<void> {
  const [state, name, olderThan] = ['state', 'jobName', 'olderThan'].map((key) => textOf(flags, key))
  const [dryRun, discardUnpublished] = [flags.dryRun === true, flags.discardUnpublished === true]
  const result = await clean({
    destination: destination!,
    catalog: catalogFrom(flags, [destination!]),
    state,
    name,
    olderThan,
    dryRun,
    discardUnpublished,
  })
  if (flags.json) return writeOut(`${JSON.stringify(result)}\n`)
  await writeOut(result.removed.map((path) => `${printable(path)}\n`).join(''))
  for (const reason of result.kept) messages.log('info', reason)
  messages.log(
    'info',
    result.removed.length === 0
      ? 'Nothing to remove.'
      : `${dryRun ? 'Would remove' : 'Removed'} ${count(result.removed.length, 'file')}.`,
  )
}
