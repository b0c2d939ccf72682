#!/usr/bin/env node
import { StorageError, UsageError } from '../base/errors.js'
import { plainInvocation } from './invocation.js'
import { flushStandardStreams, standardStream } from './standard-streams.js'
import { type ConsoleFlags, Messages } from './terminal.js'

async function main(): Promise<number> {
  let messages = new Messages()
  try {
    const args = process.argv.slice(2)
    const plain = plainInvocation(args)
    // Commander, the progress line, threads and job modules write to the streams themselves.
    if (plain?.command.name !== 'cat') for (const name of ['stdout', 'stderr'] as const) standardStream(name)
    const { command, operands, flags } = plain ?? (await import('./program.js')).parseArguments(args)
    messages = new Messages(flags as ConsoleFlags)
    const loaded = await command.load()
    if (command.hasMemoryBudget) (await import('./engine-flags.js')).tuneCollector()
    await loaded.default(operands, flags, messages)
    return Number(process.exitCode ?? 0)
  } catch (error) {
    const { code, syscall, exitCode } = (error ?? {}) as NodeJS.ErrnoException & { exitCode?: number }
    // Commander has printed help or a mistake.
    if (String(code).startsWith('commander.')) return exitCode === 0 ? 0 : 2
    // The reader of our output, such as `head`, has seen enough.
    if (code === 'EPIPE') return 0
    const isOutputFull = code === 'ENOSPC' && syscall === 'write'
    messages.fail(
      isOutputFull
        ? new StorageError({ code: 'NO_SPACE', path: 'stdout', problem: 'the disk is full', remedy: 'Free some space' })
        : error,
    )
    return error instanceof UsageError ? 2 : 1
  }
}

// The package pins an SDK that supports Node 20, so its notice about later ones is only noise.
process.env.AWS_SDK_JS_NODE_VERSION_SUPPORT_WARNING_DISABLED ??= 'true'
process.exitCode = await main()
// A job module, or standard input, may have left handles open. Exit once the output is flushed.
await flushStandardStreams()
process.exit()
