// Plants each fault in a copy of the source, and fails unless one of CI's seeds catches it.
//   npm run simulate:planted [-- PART_OF_A_NAME]
import { execFileSync } from 'node:child_process'
import { fileURLToPath } from 'node:url'
import { compileCopy, readSource } from './compile.mjs'
import { PLANTED_FAULTS } from './planted-faults.mjs'

const SEARCH = fileURLToPath(new URL('first-failure.mjs', import.meta.url))
const { pathOf, compile } = compileCopy()

/** Runs in a process of its own, since a module is loaded only once. */
function firstFailure(index) {
  const args = [SEARCH, pathOf('src/testing/simulator'), String(index)]
  return JSON.parse(execFileSync(process.execPath, args, { encoding: 'utf8', stdio: ['ignore', 'pipe', 'inherit'] }))
}

for (const [index, { name, file, text, replacement }] of PLANTED_FAULTS.entries()) {
  if (!name.includes(process.argv[2] ?? '')) continue
  const pieces = readSource(file).split(text)
  if (pieces.length !== 2) {
    console.log(`NOT PLANTED  ${name}\n  ${file} has ${JSON.stringify(text)} ${pieces.length - 1} times, and not once`)
    process.exitCode = 1
    continue
  }
  compile(file, pieces.join(replacement))
  const { seed, violation, runs } = firstFailure(index)
  compile(file)
  if (seed === undefined) process.exitCode = 1
  console.log(
    seed === undefined
      ? `NOT CAUGHT   ${name}, in ${runs} seeds`
      : `${`seed ${seed}`.padEnd(12)} ${name}\n${' '.repeat(15)}${violation.slice(0, 140)}`,
  )
}
