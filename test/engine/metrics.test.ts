import { writeFileSync } from 'node:fs'
import { join } from 'node:path'
import { expect, it, onTestFinished, vi } from 'vitest'
import { FileSink, FileSource, run, serveMetrics, startJob } from '../../src/index.js'
import { waitFor } from '../support/cli.js'
import { tempFolder } from '../support/temp.js'

const TEXT = '{"ts":1000}\n{"ts":2000}\n{"ts"\n{"ts":3000}\n'

function jobOptions(sourceOptions = {}) {
  const folder = tempFolder()
  writeFileSync(join(folder, 'a.jsonl'), TEXT)
  const sink = new FileSink({ path: tempFolder(), rolling: { maxRows: 2 } })
  return { source: new FileSource({ paths: [folder], ...sourceOptions }), sink, onBadRecord: 'skip' }
}

async function serve(read, options = {}) {
  const server = await serveMetrics(read, { port: 0, ...options })
  onTestFinished(server.close)
  return server.url
}

it('gives the same figures as a snapshot, in events and as Prometheus text', async () => {
  const events = []
  const options = jobOptions({ watch: { settle: 0 }, eventTime: { field: 'ts' } })
  const job = startJob({ ...options, checkpointEvery: '20 ms', onEvent: (event) => events.push(event) })
  const url = await serve(() => job.metrics)
  await waitFor(() => events.at(-1)?.metrics?.finishedFiles === 1 && events.at(-1).metrics.watermark === 3000)
  const expected = { records: 3, badRecords: 1, bytesRead: TEXT.length, filesRead: 1, inProgressFiles: 1 }
  expect([job.metrics, events.at(-1).metrics]).toMatchObject([expected, expected])

  const text = await (await fetch(`${url}/metrics`)).text()
  job.stop()
  await job.done
  const samples = Object.fromEntries(
    Array.from(text.matchAll(/^millrace_(\S+) (\S+)$/gm), ([, name, value]) => [name, Number(value)]),
  )
  const positive = expect.toSatisfy((value) => value > 0)
  expect(samples).toEqual({
    records_total: 3,
    bad_records_total: 1,
    read_bytes_total: TEXT.length,
    published_bytes_total: positive,
    read_files_total: 1,
    missing_files_total: 0,
    backlog_files: 0,
    'files{state="in_progress"}': 1,
    'files{state="pending"}': 0,
    'files{state="finished"}': 1,
    checkpoints_total: positive,
    checkpoint_duration_seconds: expect.toSatisfy((value) => value >= 0),
    checkpoint_size_bytes: positive,
    checkpoint_timestamp_seconds: expect.closeTo(Date.now() / 1000, -2),
    watermark_seconds: 3,
    requests_total: 0,
    retries_total: 0,
    buffered_bytes: positive,
    resident_memory_bytes: positive,
  })
  for (const name of Object.keys(samples)) expect(text).toContain(`# TYPE millrace_${name.split('{')[0]} `)
})

it('is healthy while checkpoints are recent, and listens on loopback', async () => {
  let metrics: object | undefined
  const url = await serve(() => metrics, { staleAfter: '1 h' })
  const statusOf = async (route) => (await fetch(url + route)).status
  expect(url).toMatch(/^http:\/\/127\.0\.0\.1:/)
  expect([await statusOf('/health'), await statusOf('/other')]).toEqual([200, 404])
  for (const [minutes, status] of [
    [61, 503],
    [50, 200],
  ]) {
    metrics = { lastCheckpointAtMs: Date.now() - minutes * 60_000 }
    expect(await statusOf('/health?from=probe')).toBe(status)
  }
  await expect(serve(() => metrics, { port: Number(new URL(url).port) })).rejects.toThrow('EADDRINUSE')
})

it("tells the user's logger by level, and Node's warnings only if nobody listens", async () => {
  const emitWarning = vi.spyOn(process, 'emitWarning').mockImplementation(() => {})
  onTestFinished(() => emitWarning.mockRestore())
  const logger = { debug: vi.fn(), info: vi.fn(), warn: vi.fn() }
  await run({ ...jobOptions(), logger })
  expect(logger.warn.mock.calls).toEqual([[expect.stringContaining('a.jsonl')]])
  expect(logger.debug).toHaveBeenCalledWith(expect.stringContaining('Checkpoint'))
  expect(emitWarning).not.toHaveBeenCalled()
  await run(jobOptions())
  expect(emitWarning.mock.calls).toEqual([[expect.stringContaining('a.jsonl')]])
})
