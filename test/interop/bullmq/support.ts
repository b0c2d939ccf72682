import { existsSync, mkdirSync, readdirSync, readFileSync, rmSync, writeFileSync } from 'node:fs'
import { join } from 'node:path'
import { pathToFileURL } from 'node:url'
import { expect, onTestFinished } from 'vitest'
import { range } from '../../adapters/examples-support.js'
import { distFolder, startCli, waitFor } from '../../support/cli.js'
import { tempFolder } from '../../support/temp.js'
import { startRedis } from './redis-server.mjs'

/** A Redis, folders, and ways to start the processes of a job on them. */
export async function cluster({ password = undefined, env: sharedEnv = {}, redisArgs = [] } = {}) {
  const redis = await startRedis({ password, args: redisArgs })
  onTestFinished(redis.stop)
  const folder = tempFolder()
  const [input, output] = [join(folder, 'in'), join(folder, 'out')]
  mkdirSync(input)
  const workers = []

  const worker = async (host, { args = ['--parallelism', '1'], env = {}, cwd = undefined } = {}) => {
    const started = startCli(['worker', '--queue', redis.url, '--host', host, ...args], {
      env: { ...sharedEnv, ...env },
      cwd,
    })
    workers.push(started)
    await waitFor(async () => (await redis.client.hvals('millrace:workers')).some((text) => text.includes(`"${host}"`)))
    return started
  }
  const coordinator = (...args) => startCli([...args, '--queue', redis.url, '--json'], { cwd: folder, env: sharedEnv })

  /** Stops the workers. Then only the job's state and its own writer's fence may be left. */
  const expectNothingLeft = async () => {
    for (const { child, ended } of workers.filter(({ child }) => child.signalCode === null)) {
      child.kill('SIGTERM')
      const { code, stderr } = await ended
      expect(code, stderr).toBe(0)
    }
    const kept = /^(?:jobs(?:\/job(?:\/.*)?)?|writers(?:\/job(?:-table)?(?:\/log(?:\/.*)?)?)?)$/
    const left = readdirSync(join(output, '_millrace'), { recursive: true, encoding: 'utf8' })
    expect(left.filter((path) => !kept.test(path))).toEqual([])
    // The entry of a killed worker expires by itself.
    const wasKilled = workers.some(({ child }) => child.signalCode !== null)
    const keys = await redis.client.keys('*')
    if (wasKilled) expect(await redis.client.pttl('millrace:workers')).not.toBe(-1)
    expect(keys.filter((key) => !wasKilled || key !== 'millrace:workers')).toEqual([])
  }
  return { redis, folder, input, output, worker, coordinator, expectNothingLeft }
}

export async function summaryOf({ ended }) {
  const { code, stdout, stderr } = await ended
  expect(code, stderr).toBe(0)
  return JSON.parse(stdout)
}

export const saying = (process, text) => waitFor(() => process.output.stderr.includes(text), 60_000)

/** Files of ten records, whose ids count on from file to file. */
export function writeFiles(input, count, recordOf = (id) => ({ id, part: id % 2 })) {
  for (const file of range(count)) {
    const lines = range(10, file * 10).map((id) => `${JSON.stringify(recordOf(id))}\n`)
    writeFileSync(join(input, `${String(file).padStart(4, '0')}.jsonl`), lines.join(''))
  }
}

/** A job module. `source`, `sink` and `rest` are source text that is added to the options. */
export function writeJob({ folder, input, output }, { source = '', sink = '', rest = '' }) {
  const path = join(folder, 'job.mjs')
  const text = `
    import * as fs from 'node:fs'
    import * as millrace from '${pathToFileURL(join(distFolder, 'src/index.js'))}'
    export default {
      source: new millrace.FileSource({ paths: '${input}', ${source} }),
      sink: new millrace.FileSink({ path: '${output}', ${sink} }),
      ${rest}
    }`
  writeFileSync(path, text)
  return path
}

/** A job whose first try at one record waits there until the gate is opened. Each file is a task. */
export function gatedJob(site, id, sink = '') {
  const [closed, reached] = [join(site.folder, 'closed'), join(site.folder, 'reached')]
  writeFileSync(closed, '')
  const rest = `async transform(record) {
    if (record.id === ${id} && !fs.existsSync('${reached}')) {
      fs.writeFileSync('${reached}', String(process.pid))
      while (fs.existsSync('${closed}')) await new Promise((wake) => setTimeout(wake, 10))
    }
    return record
  }`
  const pid = () => (existsSync(reached) ? Number(readFileSync(reached, 'utf8')) : 0)
  return {
    args: ['run', writeJob(site, { sink, rest }), '--task-size', '1', '--checkpoint-every', '100ms'],
    /** Resolves with the id of the process that waits. */
    reached: () => waitFor(pid).then(pid),
    open: () => rmSync(closed),
  }
}
