import { createRequire } from 'node:module'
import { Command, Option } from 'commander'
import { COMMANDS } from './commands.js'
import { checkNeeds, type Invocation } from './invocation.js'

const LOCATIONS = 'Locations are paths, or URLs: file:// s3:// gs:// az:// abfs[s]:// webhdfs:// swebhdfs:// iceberg://'

function examplesOf(examples: readonly string[]): string {
  return `\nExamples:\n${examples.map((example) => `  millrace ${example}`).join('\n')}`
}

/** Throws a `CommanderError` once commander has printed help or a mistake. */
export function parseArguments(args: readonly string[]): Invocation {
  const { version } = createRequire(import.meta.url)('millrace/package.json') as { version: string }
  const program = new Command('millrace')
    .description('Moves records between files and streams, exactly once.')
    .version(version)
    .exitOverride()
  program.addHelpText(
    'after',
    `${examplesOf(COMMANDS.slice(0, 4).map(({ examples }) => examples[0]!))}\n\n${LOCATIONS}\nEach command has its own --help.`,
  )
  let invocation: Invocation | undefined
  for (const definition of COMMANDS) {
    const { name, operands, usage, summary, groups, examples } = definition
    const command = program.command(name).description(summary).addHelpText('after', examplesOf(examples))
    if (operands !== '') command.arguments(operands)
    if (usage !== undefined) command.usage(usage)
    for (const [heading, definitions] of args.includes(name) ? groups : []) {
      for (const { flag, help, choices } of definitions) {
        const option = new Option(flag, help).helpGroup(heading)
        command.addOption(choices === undefined ? option : option.choices(choices))
      }
    }
    command.action(() => {
      const given = Object.entries(command.opts()).filter(([key]) => command.getOptionValueSource(key) === 'cli')
      invocation = { command: definition, operands: command.args, flags: Object.fromEntries(given) }
    })
  }
  program.parse(args, { from: 'user' })
  checkNeeds(invocation!.command, invocation!.flags)
  return invocation!
}
