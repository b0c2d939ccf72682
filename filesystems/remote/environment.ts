import { UsageError } from '../../src/base/errors.js'

/** An empty variable counts as unset. */
export const environmentText = (name: string): string | undefined => process.env[name] || undefined

export function environmentFlag(name: string): boolean | undefined {
  const text = environmentText(name)
  if (text === undefined) return undefined
  if (/^(1|true|yes|on)$/i.test(text)) return true
  if (/^(0|false|no|off)$/i.test(text)) return false
  throw new UsageError({ problem: `${name} is ${JSON.stringify(text)}`, remedy: 'Set it to true or false' })
}

export function oneOf<T extends string>(value: string | undefined, option: string, ...choices: T[]): T | undefined {
  const choice = choices.find((candidate) => candidate.toLowerCase() === value?.toLowerCase())
  if (value === undefined || choice !== undefined) return choice
  throw new UsageError({ problem: `${option} is ${JSON.stringify(value)}`, remedy: `Use ${choices.join(' or ')}` })
}
