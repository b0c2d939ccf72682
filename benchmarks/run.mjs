// Usage: npm run bench -- [JOB...] [--rounds 3] [--rows 2000000] [--without Flink,...] [--chart FILE]
import { execFileSync } from 'node:child_process'
import { rmSync, statSync, writeFileSync } from 'node:fs'
import { availableParallelism, cpus, tmpdir } from 'node:os'
import { join } from 'node:path'
import { parseArgs } from 'node:util'
import { checksum } from './checksum.mjs'
import { createInputs } from './inputs.mjs'
import { jobsFor } from './jobs.mjs'
import { dataFiles, measure, median } from './measure.mjs'
import { chart, resultsTable, targetsTable } from './report.mjs'
import { askPeer } from './table-peers.mjs'

const text = (fallback) => ({ type: 'string', default: fallback })
const { values, positionals } = parseArgs({
  options: { rounds: text('3'), rows: text('2000000'), without: text(''), chart: text('') },
  allowPositionals: true,
})
const rows = Number(values.rows)
const scratch = join(tmpdir(), 'millrace-bench')
const output = join(scratch, 'output')
const input = createInputs(scratch, rows)
const jobs = jobsFor(rows)
const unknown = positionals.find((name) => !Object.hasOwn(jobs, name))
if (unknown !== undefined) throw new Error(`There is no job ${unknown}. Choose from ${Object.keys(jobs).join(', ')}.`)

const inputChecksums = new Map()

function removeOutput() {
  // An Iceberg table has its job's state beside it.
  for (const folder of [output, join(scratch, '_millrace')]) rmSync(folder, { recursive: true, force: true })
}

async function runOnce(job, contender) {
  const { reads = 'jsonl', writes = 'parquet', table, input: inputName = 'jsonl' } = { ...job, ...contender }
  const from = await input(inputName)
  removeOutput()
  contender.prepare?.(from, output)
  const command = contender.command(from, output)
  // Or this run would pay for writing back what the last one left in the page cache.
  execFileSync('sync')
  const result = await measure(command)
  const files = contender.tableFormat ? askPeer('files', contender.tableFormat, output) : dataFiles(output)
  if (writes !== null) {
    const plain = await input(inputName.replace('-without-header', ''))
    if (!inputChecksums.has(plain)) inputChecksums.set(plain, await checksum(plain, reads, table))
    const found = await checksum(files, writes, table)
    if (found !== inputChecksums.get(plain))
      throw new Error(`${command.join(' ')} wrote ${found}, not ${inputChecksums.get(plain)}`)
  }
  return {
    ...result,
    files: files.length,
    outputMiB: files.reduce((sum, file) => sum + statSync(file).size, 0) / 2 ** 20,
  }
}

/** Contenders take turns. A slow one runs once. */
async function runJob(job) {
  const contenders = Object.entries(job.contenders).filter(([name]) => !values.without.split(',').includes(name))
  const runs = new Map(contenders.map(([name]) => [name, []]))
  for (let round = 0; round < Number(values.rounds) + (job.moreRounds ?? 0); round++) {
    for (const [name, contender] of contenders)
      if (round === 0 || !contender.isSlow) runs.get(name).push(await runOnce(job, contender))
  }
  const summarize = (name, { share = 1 }) => {
    const middle = (key) => median(runs.get(name).map((run) => run[key]))
    const scaled = Object.fromEntries(
      ['seconds', 'processSeconds', 'cpuSeconds', 'outputMiB'].map((key) => [key, middle(key) / share]),
    )
    return { ...scaled, share, files: middle('files'), peakMiB: Math.max(...runs.get(name).map((run) => run.peakMiB)) }
  }
  return {
    ...job,
    measured: Object.fromEntries(contenders.map(([name, contender]) => [name, summarize(name, contender)])),
  }
}

const results = []
for (const [name, job] of Object.entries(jobs).filter(
  ([key]) => positionals.length === 0 || positionals.includes(key),
)) {
  results.push({ name, ...(await runJob(job)) })
  console.error(
    `${job.title}: ${Object.entries(results.at(-1).measured)
      .map(([who, { seconds }]) => `${who} ${seconds.toFixed(2)} s`)
      .join(', ')}`,
  )
}
removeOutput()
console.log(
  `\n${availableParallelism()} cores (${cpus()[0].model}), Node ${process.version}, ${rows} rows, medians of ${values.rounds}.\n`,
)
console.log(`${targetsTable(results)}\n\n${resultsTable(results)}`)
if (values.chart)
  writeFileSync(
    values.chart,
    chart(
      results.filter(({ name }) => name === 'jsonl' || name === 'csv'),
      rows,
    ),
  )
console.error(`\nThe inputs are kept in ${scratch}.`)
