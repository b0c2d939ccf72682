// Runs the main job on a small sample, and shows what comes of it.
import { spawnSync } from 'node:child_process'
import { mkdtempSync, readdirSync, rmSync } from 'node:fs'
import { tmpdir } from 'node:os'
import { join } from 'node:path'
import { writeWorkload } from '../benchmarks/workload.mjs'
import { root } from './ensure-installed.mjs'

const cwd = mkdtempSync(join(tmpdir(), 'millrace-demo-'))

function millrace(...args) {
  console.log(`\n$ millrace ${args.map((arg) => (arg.includes(' ') ? `"${arg}"` : arg)).join(' ')}`)
  const { status } = spawnSync(process.execPath, [join(root, 'dist/src/cli/main.js'), ...args], {
    cwd,
    stdio: 'inherit',
  })
  if (status !== 0) throw new Error(`millrace ended with status ${status}`)
}

try {
  writeWorkload(join(cwd, 'clicks'), { rows: 20_000, format: 'csv', files: 2 })
  console.log('The folder clicks has 20,000 generated events in two CSV files.')
  const copy = ['copy', 'clicks', 'lake', '--to', 'delta', '--partition-by', 'dt']
  millrace(...copy)
  for (const name of readdirSync(join(cwd, 'lake'), { recursive: true }).sort())
    if (/\.(?:parquet|json)$/.test(name)) console.log(`  lake/${name}`)
  millrace(
    'cat',
    'lake',
    '--columns',
    'id,ts,city,amount',
    '--where',
    "dt = '2026-01-03' and amount > 990",
    '--limit',
    '3',
  )
  millrace('status', 'lake')
  millrace(...copy)
} finally {
  rmSync(cwd, { recursive: true, force: true })
}
