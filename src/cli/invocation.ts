import { UsageError } from '../base/errors.js'
import { COMMANDS, type CommandDefinition } from './commands.js'
import { type Flags, keyOf } from './flags.js'

export interface Invocation {
  readonly command: CommandDefinition
  readonly operands: readonly string[]
  /** Only those that were given. */
  readonly flags: Flags
}

export function checkNeeds({ groups }: CommandDefinition, flags: Flags): void {
  for (const { flag, needs } of groups.flatMap(([, definitions]) => definitions)) {
    if (
      needs === undefined ||
      flags[keyOf(flag)] === undefined ||
      needs.some((other) => flags[keyOf(other)] !== undefined)
    )
      continue
    throw new UsageError({
      problem: `${flag.split(' ')[0]} does nothing on its own`,
      remedy: `Add ${needs.join(' or ')}`,
    })
  }
}

function fitsOperands({ operands }: CommandDefinition, count: number): boolean {
  const least = operands.split('<').length - 1
  return count === least || (count > least && operands.includes('...'))
}

/**
 * Reads a command line that is plainly right, as commander would. Loading that takes longer than a small `cat` does, so
 * it is left for help, mistakes and rare spellings, for all of which this gives undefined.
 */
export function plainInvocation([name, ...args]: readonly string[]): Invocation | undefined {
  const command = COMMANDS.find((candidate) => candidate.name === name)
  if (command === undefined) return undefined
  const definitions = command.groups.flatMap(([, group]) => group)
  const isFlag = (arg: string): boolean => arg.startsWith('-') && arg !== '-'
  const operands: string[] = []
  const flags: Record<string, string | boolean> = {}
  for (let arg = args.shift(); arg !== undefined; arg = args.shift()) {
    if (!isFlag(arg)) {
      operands.push(arg)
      continue
    }
    const { flag, choices } = definitions.find((definition) => definition.flag.split(' ')[0] === arg) ?? {}
    const value = flag?.includes(' ') ? args.shift() : !arg.startsWith('--no-')
    if (flag === undefined || value === undefined) return undefined
    if (typeof value === 'string' && (isFlag(value) || choices?.includes(value) === false)) return undefined
    flags[keyOf(flag)] = value
  }
  if (!fitsOperands(command, operands.length)) return undefined
  checkNeeds(command, flags)
  return { command, operands, flags }
}
