// Prints the first of CI's seeds that fails, among those that can show one planted fault.
//   node first-failure.mjs COMPILED_SIMULATOR_FOLDER INDEX_OF_THE_FAULT
import { join } from 'node:path'
import { pathToFileURL } from 'node:url'
import { PLANTED_FAULTS } from './planted-faults.mjs'
import { CI_SEEDS } from './seeds.mjs'

const [folder, index] = process.argv.slice(2)
const { needs = () => true } = PLANTED_FAULTS[index]
const { SimulationFailure, simulate } = await import(pathToFileURL(join(folder, 'simulate.js')))
const { scenarioOf } = await import(pathToFileURL(join(folder, 'seeds.js')))

const result = { runs: 0 }
for (let seed = 1; seed <= CI_SEEDS && result.seed === undefined; seed++) {
  if (!needs(scenarioOf(seed))) continue
  result.runs++
  await simulate({ seed, shrinkTries: 0 }).catch((error) => {
    if (!(error instanceof SimulationFailure)) throw error
    Object.assign(result, { seed, violation: error.violation })
  })
}
console.log(JSON.stringify(result))
