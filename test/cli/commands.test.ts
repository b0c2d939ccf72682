import { existsSync, mkdirSync, readdirSync, readFileSync, symlinkSync, writeFileSync } from 'node:fs'
import { describe, expect, it } from 'vitest'
import { writeWorkload } from '../../benchmarks/workload.mjs'
import { progressLine } from '../../src/cli/progress.js'
import { distFolder, jsonLines, millrace, runCli, startCli, waitFor } from '../support/cli.js'
import { duckdb } from '../support/duckdb.js'
import { tempFolder } from '../support/temp.js'

function folderWith(files) {
  const cwd = tempFolder()
  mkdirSync(`${cwd}/in`)
  for (const [name, content] of Object.entries(files)) writeFileSync(`${cwd}/${name}`, content)
  return { cwd }
}

const ORDERS = { 'in/a.csv': 'id,zip,at\n1,00501,2026-01-01T10:00:00Z\n2,10001,2026-01-01T11:00:00Z\n' }
const visible = (folder) =>
  existsSync(folder) ? readdirSync(folder, { recursive: true }).filter((name) => /part-/.test(name)) : []

describe('cat and schema', () => {
  it('prints a schema that --schema takes back', async () => {
    const at = folderWith(ORDERS)
    const { stdout, stderr } = await millrace(['schema', 'in'], at)
    expect(stderr).toMatch(/a\.csv: format csv.*delimiter ","/)
    writeFileSync(`${at.cwd}/s.json`, stdout.replace('int64', 'string'))
    expect((await millrace(['cat', 'in', '--schema', 's.json', '--limit', '1'], at)).stdout).toBe(
      '{"id":"1","zip":"00501","at":"2026-01-01T10:00:00Z"}\n',
    )
  })

  it('prints early values in the type that late ones call for', async () => {
    const { stdout } = await millrace(
      ['cat', 'in'],
      folderWith({ 'in/a.csv': 'code\n1.50\nNA\n', 'in/b.csv': 'code\nx1\n' }),
    )
    expect(jsonLines(stdout).map(({ code }) => code)).toEqual(['1.50', 'NA', 'x1'])
  })

  it('ends quietly when its reader closes the pipe', async () => {
    const at = folderWith({ 'in/a.csv': `id\n${'1\n'.repeat(2_000_000)}` })
    const { child, ended } = startCli(['cat', 'in'], at)
    child.stdout.once('data', () => child.stdout.destroy())
    expect(await ended).toMatchObject({ code: 0, stderr: '' })
  })
})

describe('a mistake', () => {
  it.each([
    [['copy', 'in'], 2, /needs a source and a destination/],
    [['copy', 'in', 'out', '--partiton-by', 'id'], 2, /Did you mean --partition-by/],
    [['copy', 'in', 'out', '--to', 'parqet'], 2, /no format "parqet". Use "parquet"/],
    [['copy', 'in', 'out', '--partition-by', 'Zip'], 2, /no column "Zip".*Use "zip"/],
    [['copy', 'in', 'out', '--roll-size', 'big'], 2, /--roll-size.*not a size/],
    [['copy', 'in', 'out', '--settle', '1s'], 2, /--settle does nothing on its own. Add --watch/],
    [['copy', 'in', 'out', '--spreadsheet'], 2, /does not apply to parquet/],
    [['copy', 'in', 'out.csv'], 2, /--to csv/],
    [['copy', 'in', 'in'], 2, /its own output/],
    [['copy', 'in', 'ftp://host/x'], 2, /no file system handles ftp/],
    [['copy', 'inn', 'out'], 1, /inn: no such file/],
    [['copy', 'in/*.tsv', 'out'], 1, /no file matches/],
    [['copy', 'in', 'in/a.csv', '--to', 'csv'], 1, /destination is a file/],
    [['cat', 'in/\x1b[31m'], 1, /\\u001b\[31m: no file matches/],
    [['status', 'in'], 1, /no job has state here/],
  ])('in %j gets one clear line', async (args, code, message) => {
    const at = folderWith(ORDERS)
    const result = await runCli(args, at)
    expect(result).toMatchObject({ code, stdout: '', stderr: expect.stringMatching(message) })
    expect(result.stderr).not.toMatch(/\n\s+at /)
    expect(visible(`${at.cwd}/out`)).toEqual([])
  })
})

describe('copy', () => {
  it('keeps the extreme integers through every format', async () => {
    const text = '{"n":9007199254740993}\n{"n":-9223372036854775808}\n'
    const at = folderWith({ 'in/a.jsonl': text })
    let source = 'in'
    for (const format of ['csv', 'parquet', 'json', 'avro', 'tsv', 'orc', 'jsonl']) {
      await millrace(['copy', source, format, '--to', format], at)
      source = format
    }
    expect(readFileSync(`${at.cwd}/jsonl/${visible(`${at.cwd}/jsonl`)[0]}`, 'utf8')).toBe(text)
  })

  it('does not read its output through a link, and prints its summary as JSON', async () => {
    const at = folderWith(ORDERS)
    symlinkSync(`${at.cwd}/out`, `${at.cwd}/in/link`)
    const results = [
      await millrace(['copy', 'in', 'out', '--json'], at),
      await millrace(['copy', 'in', 'out', '--json'], at),
    ]
    expect(results.map(({ stdout, stderr }) => [JSON.parse(stdout).records, stderr])).toEqual([
      [2, ''],
      [0, ''],
    ])
  })

  it('publishes standard input as it arrives, and its open file on SIGTERM', async () => {
    const at = folderWith({})
    const { child, ended } = startCli(['copy', '-', 'out', '--roll-rows', '2', '--checkpoint-every', '20ms'], at)
    child.stdin.write('{"id":1}\n{"id":2}\n{"id":3}\n{"id":4')
    await waitFor(() => visible(`${at.cwd}/out`).length === 1)
    child.kill('SIGTERM')
    expect((await ended).code).toBe(0)
    expect(await duckdb(`select list(id::int order by id) as ids from '${at.cwd}/out/*.parquet'`)).toEqual([
      { ids: [1, 2, 3] },
    ])
  })

  it('watches a folder into hourly partitions, with markers, archiving, metrics and JSON logs', async () => {
    const at = folderWith({})
    const watching = [
      '--watch',
      '--poll-every',
      '20ms',
      '--settle',
      '20ms',
      '--checkpoint-every',
      '30ms',
      '--after-read',
      'archive',
      '--archive-dir',
      'done',
    ]
    const { child, ended, output } = startCli(
      [
        'copy',
        'in',
        'out',
        ...watching,
        '--bucket-time',
        'at',
        '--success-file',
        '--compact',
        '--metrics-port',
        '0',
        '--log-format',
        'json',
      ],
      at,
    )
    writeFileSync(`${at.cwd}/in/a.csv`, ORDERS['in/a.csv'])
    await waitFor(() => existsSync(`${at.cwd}/out/2026-01-01--10/_SUCCESS`))
    expect([visible(`${at.cwd}/out`).length, readdirSync(`${at.cwd}/in`)]).toEqual([1, ['a.csv']])
    const [url] = /http:\/\/[\d.:]+/.exec(output.stderr)
    expect(await (await fetch(`${url}/metrics`)).text()).toMatch(
      /^millrace_records_total 2$.*^millrace_watermark_seconds 1767265200$/ms,
    )
    expect((await fetch(`${url}/health`)).status).toBe(200)

    child.kill('SIGINT')
    const { code, stderr } = await ended
    expect([code, jsonLines(stderr).at(-1).records, visible(`${at.cwd}/out`).length]).toEqual([0, 2, 2])
    expect([readdirSync(`${at.cwd}/done`), existsSync(`${at.cwd}/out/2026-01-01--11/_SUCCESS`)]).toEqual([
      ['a.csv'],
      false,
    ])
  })
})

describe('run', () => {
  function jobWith(transform, input = { rows: 200_000 }) {
    const at = folderWith({})
    writeWorkload(`${at.cwd}/in`, input)
    mkdirSync(`${at.cwd}/node_modules`)
    symlinkSync(`${distFolder}/..`, `${at.cwd}/node_modules/millrace`)
    writeFileSync(
      `${at.cwd}/job.ts`,
      `import { threadId } from 'node:worker_threads'
      import { defineJob, FileSink, FileSource } from 'millrace'
      interface Event { id: number }
      export default defineJob({ source: new FileSource<Event>({ paths: 'in', columns: ['id'] }), sink: new FileSink({ path: 'out' }), transform: ${transform} })`,
    )
    return at
  }

  it("runs a TypeScript job's transform on several threads", async () => {
    const at = jobWith(
      'async ({ id }: Event) => { if (id % 5000 === 0) await new Promise((wake) => setTimeout(wake, threadId ? 0 : 150)); return { id, threadId } }',
    )
    await millrace(['run', 'job.ts', '--parallelism', '2'], at)
    const figures = 'count(*)::int as rows, count(distinct id)::int as ids, count(distinct threadId)::int as threads'
    expect(await duckdb(`select ${figures} from '${at.cwd}/out/*.parquet'`)).toEqual([
      { rows: 200_000, ids: 200_000, threads: 2 },
    ])
  })

  it('adds a thread once the listing shows that small files are many', async () => {
    const at = jobWith(
      'async ({ id }: Event) => { if (!threadId && id % 100 === 0) await new Promise((wake) => setTimeout(wake, 20)); return { id, threadId } }',
      { rows: 18_000, files: 18_000 },
    )
    await millrace(['run', 'job.ts', '--parallelism', '2'], at)
    const figures = 'count(*)::int as rows, count(distinct id)::int as ids, count(distinct threadId)::int as threads'
    expect(await duckdb(`select ${figures} from '${at.cwd}/out/*.parquet'`)).toEqual([
      { rows: 18_000, ids: 18_000, threads: 2 },
    ])
  })

  it('fails, and does not hang, when a thread dies', async () => {
    const at = jobWith(
      'async (event: Event) => { if (threadId) process.exit(3); await new Promise((wake) => setTimeout(wake, 1)); return event }',
    )
    expect(await runCli(['run', 'job.ts', '--parallelism', '2'], at)).toMatchObject({
      code: 1,
      stderr: expect.stringMatching(/worker thread died \(exit code 3\)/),
    })
  })
})

describe('the progress line', () => {
  const metrics = { records: 1_234_567, badRecords: 0, bytesRead: 25e6, totalBytes: 100e6 }
  const line = (width) =>
    progressLine(metrics, { bytesPerSecond: 5e6, recordsPerSecond: 1 }, true, width, (share, size) =>
      '#'.repeat(share * size).padEnd(size, '-'),
    )

  it('shows share, ETA and rate, and fits any width', () => {
    expect(line(85)).toBe('#####---------------  25%  ETA 15 s  4.8 MiB/s  1,234,567 records')
    expect(line(20)).toBe(' 25%  ETA 15 s')
    for (let width = 2; width < 200; width++) expect(line(width).length).toBeLessThan(width)
  })
})
