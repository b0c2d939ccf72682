import type { Outcome } from './run-scenario.js'
import { differencesFrom, normalize, PLAIN, type Scenario } from './scenario.js'

const MAX_TRIES = 300

/** Variants with one fault, feature or record fewer. */
function* simpler(scenario: Scenario): Iterable<Scenario> {
  const { lives, records } = scenario
  for (const [index, faults] of lives.entries()) {
    yield { ...scenario, lives: lives.toSpliced(index, 1) }
    if (faults.length > 1)
      for (const position of faults.keys())
        yield { ...scenario, lives: lives.with(index, faults.toSpliced(position, 1)) }
  }
  const plain: Partial<Scenario> = { ...PLAIN, runtime: scenario.runtime, buckets: 'none', rolling: 'default' }
  for (const key of differencesFrom(scenario, plain)) {
    const variant = normalize({ ...scenario, [key]: plain[key] })
    if (variant[key] !== scenario[key]) yield variant
  }
  for (const fewer of [records >> 1, records - 1]) if (fewer >= 1) yield { ...scenario, records: fewer }
}

/** The kind of a violation, without its names and numbers. */
const kindOf = (violation: string | undefined): string | undefined => violation?.replace(/:.*|\S*[\d/]\S*/g, '')

/** Takes away whatever the failure does not need. */
export async function shrink(
  failing: Scenario,
  outcome: Outcome,
  run: (scenario: Scenario) => Promise<Outcome>,
  maxTries = MAX_TRIES,
): Promise<{ scenario: Scenario; outcome: Outcome }> {
  let best = { scenario: failing, outcome }
  for (let tries = 0, hasShrunk = true; hasShrunk; ) {
    hasShrunk = false
    for (const scenario of simpler(best.scenario)) {
      if (++tries > maxTries) return best
      const tried = await run(scenario)
      if (kindOf(tried.violation) !== kindOf(outcome.violation)) continue
      best = { scenario, outcome: tried }
      hasShrunk = true
      break
    }
  }
  return best
}
