import { formatSchema } from '../../records/schema-text.js'
import { warningsOf } from '../../sources/files/detect.js'
import { FileSource } from '../../sources/files/file-source.js'
import { type Flags, textOf } from '../flags.js'
import { sourceOptionsFrom } from '../source-flags.js'
import { writeOut } from '../standard-streams.js'
import { count, type Messages } from '../terminal.js'

const MAX_KINDS_SHOWN = 20

export default async function schemaCommand(paths: readonly string[], flags: Flags, messages: Messages): Promise<void> {
  const source = new FileSource({
    ...(await sourceOptionsFrom(paths, flags)),
    onBadRecord: flags.onBadRecord as 'fail' | 'skip' | undefined,
  })
  const warn = warningsOf(messages.warn)
  const detected = new Map<string, Readonly<Record<string, string>>>()
  const onDetected = (path: string, guesses: Readonly<Record<string, string>>): void => {
    warn(path, guesses)
    detected.set(path, { ...detected.get(path), ...guesses })
  }
  const schema = await source.inferSchema({ sample: textOf(flags, 'sample'), onDetected, onWarning: messages.warn })

  const pathsByKind = new Map<string, string[]>()
  for (const [path, guesses] of detected) {
    const kind = Object.entries(guesses)
      .filter(([key]) => !key.startsWith('warning'))
      .map(([key, value]) => `${key} ${value}`)
      .join(', ')
    if (!pathsByKind.get(kind)?.push(path)) pathsByKind.set(kind, [path])
  }
  for (const [kind, [first, ...others]] of [...pathsByKind].slice(0, MAX_KINDS_SHOWN)) {
    messages.log('info', `${first}${others.length > 0 ? ` and ${count(others.length, 'other file')}` : ''}: ${kind}`)
  }
  await writeOut(`${formatSchema(schema)}\n`)
}
