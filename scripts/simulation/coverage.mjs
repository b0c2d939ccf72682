// Runs CI's seeds, and reports the lines of the source that they do not reach.
//   npm run simulate:coverage [-- NUMBER_OF_SEEDS]
import { Session } from 'node:inspector/promises'
import { pathToFileURL } from 'node:url'
import { compileCopy } from './compile.mjs'
import { CI_SEEDS } from './seeds.mjs'

const { convert } = await import('ast-v8-to-istanbul')
const { parseAst } = await import('rolldown/parseAst')

const REQUIRED_PERCENT = 90
const REQUIRED = ['src/engine', 'src/writer', 'src/state', 'src/destinations']
const FOR_INFORMATION = [
  'src/executors',
  'src/sources',
  'src/stages',
  'src/maintenance',
  'src/tables',
  'filesystems/remote',
]
const NEEDS_NETWORK =
  /^src\/destinations\/catalogs\/(glue|hive)\/|^src\/tables\/(glue-connection|iceberg\/catalogs\/(glue|rest|named))|\/metrics-server\.ts$/

/** The lines on which a statement starts, and whether it ran. So imports, types, comments and braces do not count. */
async function linesOf(url, { code, map }, functions = []) {
  const coverage = await convert({ ast: parseAst(code), code, sourceMap: map, coverage: { url, functions } })
  const lines = new Map()
  for (const { statementMap, s: counts } of Object.values(coverage)) {
    for (const [id, { start }] of Object.entries(statementMap))
      lines.set(start.line, lines.get(start.line) || counts[id] > 0)
  }
  return [...lines].map(([line, isReached]) => ({ line, isReached })).sort((a, b) => a.line - b.line)
}

function missedRanges(lines) {
  return lines
    .map(({ line, isReached }, index) => {
      if (isReached) return ''
      if (lines[index - 1]?.isReached ?? true) return ` ${line}`
      return (lines[index + 1]?.isReached ?? true) ? `-${line}` : ''
    })
    .join('')
}

const reachedCount = (lines) => lines.filter(({ isReached }) => isReached).length
const percentOf = (lines) => (100 * reachedCount(lines)) / lines.length
const row = (name, lines) =>
  `${percentOf(lines).toFixed(1).padStart(5)}% ${`${reachedCount(lines)}/${lines.length}`.padStart(10)}  ${name}`

const { pathOf, modules } = compileCopy()
const urlOf = (file) => pathToFileURL(pathOf(file)).href
const session = new Session()
session.connect()
await session.post('Profiler.enable')
await session.post('Profiler.startPreciseCoverage', { callCount: true, detailed: true })
const { simulate } = await import(urlOf('src/testing/simulator/simulate.ts'))
const seeds = Number(process.argv[2] ?? CI_SEEDS)
const { runs, steps } = await simulate({ seeds, replayCommand: 'millrace simulate --seed SEED' }).catch((error) => {
  console.error(error.code === 'SIMULATION_FAILED' ? error.message : error)
  process.exit(1)
})
const { result } = await session.post('Profiler.takePreciseCoverage')
const functionsByUrl = new Map(result.map(({ url, functions }) => [url, functions]))

const linesByFolder = new Map()
for (const folder of [...FOR_INFORMATION, ...REQUIRED]) {
  linesByFolder.set(folder, [])
  for (const [file, module] of modules) {
    if (!file.startsWith(`${folder}/`) || NEEDS_NETWORK.test(file)) continue
    const lines = await linesOf(urlOf(file), module, functionsByUrl.get(urlOf(file)))
    if (lines.length > 0) console.log(`${row(file, lines)} ${missedRanges(lines)}`.trimEnd())
    linesByFolder.get(folder).push(...lines)
  }
}

console.log(`\n${runs} seeds kept every promise, in ${steps} steps. They reach:`)
for (const folder of FOR_INFORMATION) console.log(row(`${folder} (for information)`, linesByFolder.get(folder)))
const required = REQUIRED.map((folder) => [folder, linesByFolder.get(folder)])
for (const [name, lines] of [...required, ['those four together', required.flatMap(([, lines]) => lines)]]) {
  const isEnough = percentOf(lines) > REQUIRED_PERCENT
  console.log(row(isEnough ? name : `${name}: NOT ABOVE ${REQUIRED_PERCENT}%`, lines))
  if (!isEnough) process.exitCode = 1
}
