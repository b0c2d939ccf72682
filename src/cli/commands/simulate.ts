import { UsageError } from '../../base/errors.js'
import { parseCount } from '../../base/units.js'
import {
  SimulationFailure,
  type SimulationOptions,
  simulate,
  simulateExhaustively,
} from '../../testing/simulator/simulate.js'
import { type Flags, textOf } from '../flags.js'
import { writeOut } from '../standard-streams.js'
import { count, formatDuration, grouped, type Messages } from '../terminal.js'

const PROGRESS_EVERY_MS = 10_000

export default async function simulateCommand(
  _operands: readonly string[],
  flags: Flags,
  messages: Messages,
): Promise<void> {
  if (flags.exhaustive && flags.seeds !== undefined)
    throw new UsageError({ problem: '--exhaustive runs one job', remedy: 'Leave out --seeds' })
  const startedMs = performance.now()
  let [runs, shownMs] = [0, startedMs]
  const mode = `${flags.exhaustive ? ' --exhaustive' : ''}${flags.systemCalls ? ' --system-calls' : ''}`
  const options: SimulationOptions = {
    seed: flags.seed === undefined ? undefined : flags.seed === '0' ? 0 : parseCount(textOf(flags, 'seed')!, '--seed'),
    seeds: flags.seeds === undefined ? undefined : parseCount(textOf(flags, 'seeds')!, '--seeds'),
    scenario: flags.systemCalls ? { layer: 'system-calls' } : {},
    replayCommand: `millrace simulate${mode} --seed SEED`,
    onRun({ seed, description, trace }) {
      runs++
      if (flags.trace) process.stdout.write(`Seed ${seed}: ${description}\n${trace().join('\n')}\n`)
      if (performance.now() - shownMs < PROGRESS_EVERY_MS) return
      shownMs = performance.now()
      messages.log('info', `${count(runs, 'run')} so far.`)
    },
  }
  try {
    const report = await (flags.exhaustive ? simulateExhaustively(options) : simulate(options))
    const elapsedMs = Math.round(performance.now() - startedMs)
    if (flags.json) return await writeOut(`${JSON.stringify({ ...report, elapsedMs })}\n`)
    const faults = Object.entries(report.faults)
      .sort()
      .map(([fault, times]) => `${grouped(times)} ${fault}`)
    await writeOut(
      `${count(report.runs, 'run')} kept every promise, in ${count(report.steps, 'step')} and ${formatDuration(elapsedMs)}.\nFaults: ${faults.join(', ') || 'none'}.\n`,
    )
  } catch (error) {
    if (!(error instanceof SimulationFailure)) throw error
    await writeOut(`${error.message}\n`)
    process.exitCode = 1
  }
}
