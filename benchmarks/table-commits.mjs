// Usage: node benchmarks/table-commits.mjs [COMMITS OF EACH PEER]
// Times one-row commits to a table with default properties on local disk, early and late in its life.
import { mkdtempSync, rmSync } from 'node:fs'
import { tmpdir } from 'node:os'
import { join } from 'node:path'
import { FileSink } from '../dist/src/index.js'
import { median } from './measure.mjs'
import { askPeer, TABLE_PEERS } from './table-peers.mjs'

const [COMMITS, WINDOW] = [2000, 20]
const peerCommits = Number(process.argv[2] ?? 200)
const scratch = mkdtempSync(join(tmpdir(), 'millrace-commits-'))

async function timeCommits(format, path, count) {
  const writer = await new FileSink({ path, format, rolling: { onCheckpoint: true } }).createWriter()
  const times = []
  for (let id = 1; id <= count; id++) {
    const startedMs = performance.now()
    await writer.write({ id })
    await writer.snapshot(id)
    await writer.commit(id)
    times.push(performance.now() - startedMs)
  }
  await writer.close()
  return times
}

function report(name, times, last) {
  const windows = [20, last].map((nth) => times.slice(nth - WINDOW / 2, nth + WINDOW / 2))
  const say = ([early, late]) => `${early.toFixed(1)} ms and ${late.toFixed(1)} ms, ${(late / early).toFixed(2)} times`
  const means = windows.map((window) => window.reduce((sum, ms) => sum + ms) / WINDOW)
  console.log(`${name}, commits 20 and ${last}: median ${say(windows.map(median))}; mean ${say(means)}`)
}

try {
  for (const [format, peer] of Object.entries(TABLE_PEERS)) {
    // Or the early commits would pay for compiling, which flatters the ratio.
    await timeCommits(format, join(scratch, `warm-${format}`), 200)
    const times = await timeCommits(format, join(scratch, format), COMMITS + WINDOW / 2)
    const { length } = askPeer('files', format, join(scratch, format))
    if (length !== times.length) throw new Error(`${peer} finds ${length} files after ${times.length} commits`)
    report(`Millrace, ${format}`, times, COMMITS)
    if (peerCommits > 0)
      report(peer, askPeer('commits', format, join(scratch, peer), String(peerCommits + WINDOW / 2)), peerCommits)
  }
} finally {
  rmSync(scratch, { recursive: true })
}
