import type { Workload } from './copy/workload.js'
import { differencesFrom, PLAIN, type Scenario } from './scenario.js'
import type { TraceEvent } from './world.js'

const LAST_STEPS = 8

export function formatEvent({ timeMs, actor, what, path, fault }: TraceEvent): string {
  const who = actor === 0 ? 'outside' : `process ${actor}`
  return `${String(timeMs).padStart(6)} ms  ${who.padEnd(10)} ${what}${path === undefined ? '' : ` ${path}`}${fault === undefined ? '' : `  <- ${fault}`}`
}

export function describeScenario(scenario: Scenario, workload: Workload): string {
  const { from, to, inputCodec, outputCodec } = workload
  const { runtime, input, layer, records, buckets, rolling } = scenario
  const features = differencesFrom(scenario, PLAIN)
    .filter((key) => !['runtime', 'input', 'from', 'inputCodec', 'outputCodec'].includes(key))
    .map((key) => (scenario[key] === true ? key : `${key} ${scenario[key]}`))
  const formats = `${from.format.name}${inputCodec?.extension ?? ''} to ${to.format.name}${outputCodec?.extension ?? ''}`
  return [
    `${records} records`,
    formats,
    `${scenario.kind ?? runtime} runtime`,
    `input ${input}`,
    `buckets ${buckets}`,
    `rolling ${rolling}`,
    `faults in ${layer}`,
    ...features,
  ].join(', ')
}

/** Starts, ends, faults, checkpoints and publications, and the last steps in full. */
export function formatTimeline(trace: readonly TraceEvent[]): string {
  const lines: string[] = []
  for (const [index, event] of trace.entries()) {
    const { what, path, fault } = event
    const isCreation = what === 'link' || what === 'commit' || (what === 'create' && !path!.endsWith('.tmp'))
    if (path === undefined || fault !== undefined || index >= trace.length - LAST_STEPS) lines.push(formatEvent(event))
    else if (isCreation && path.includes('/jobs/'))
      lines.push(formatEvent({ ...event, what: 'stores', path: path.replace(/.*\/_0*(\d+)\.state/, 'state $1') }))
    else if (isCreation && !/\/[._]/.test(path)) lines.push(formatEvent({ ...event, what: 'publishes' }))
  }
  return (lines.length > 80 ? [...lines.slice(0, 30), '   ...', ...lines.slice(-50)] : lines).join('\n')
}
