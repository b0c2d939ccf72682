// What a job on a queue costs for each file, task and checkpoint, and how soon a killed worker is replaced.
// Usage: node --expose-gc benchmarks/queue.mjs [PART...]. It starts Redis and moto on loopback, and prints JSON.
import { spawn } from 'node:child_process'
import { once } from 'node:events'
import { mkdtempSync, rmSync } from 'node:fs'
import { loadavg, tmpdir } from 'node:os'
import { join } from 'node:path'
import { setTimeout as sleep } from 'node:timers/promises'
import { fileURLToPath } from 'node:url'
import { CreateBucketCommand, S3Client } from '@aws-sdk/client-s3'
import { attemptsUnderWay, startRedis } from '../test/interop/bullmq/redis-server.mjs'
import { startMoto } from '../test/interop/support/store-servers.mjs'
import { checksum } from './checksum.mjs'
import { dataFiles, measure, median, readProc, statusMiB } from './measure.mjs'
import { writeWorkload } from './workload.mjs'

const dist = process.env.MILLRACE_DIST ?? new URL('../dist', import.meta.url).href
const { FileSource, fileSystemFor, StateLog } = await import(`${dist}/src/index.js`)
const { startQueueJob } = await import(`${dist}/src/executors/bullmq/index.js`)
const cli = fileURLToPath(`${dist}/src/cli/main.js`)

process.env.AWS_SDK_JS_NODE_VERSION_SUPPORT_WARNING_DISABLED = 'true'
const scratch = mkdtempSync(join(tmpdir(), 'millrace-queue-'))
const [input, output] = [join(scratch, 'in'), join(scratch, 'out')]
const redis = await startRedis()
const workers = []

async function startWorker(host, slots) {
  const args = [cli, 'worker', '--queue', redis.url, '--host', host, '--parallelism', slots, '--quiet']
  const worker = spawn(process.execPath, args, { stdio: 'inherit' })
  workers.push(worker)
  while (!(await redis.client.hvals('millrace:workers')).some((text) => text.includes(`"${host}"`))) await sleep(20)
  return worker
}

function cpuMsOf({ pid }) {
  const fields = readProc(`${pid}/stat`).split(') ').at(-1).split(' ')
  return (Number(fields[11]) + Number(fields[12])) * 10
}

async function cpuMs() {
  const { user, system } = process.cpuUsage()
  const ofRedis = [...(await redis.client.info('cpu')).matchAll(/used_cpu_(?:sys|user):([\d.]+)/g)]
  return {
    coordinator: (user + system) / 1000,
    workers: workers.reduce((sum, worker) => sum + cpuMsOf(worker), 0),
    redis: ofRedis.reduce((sum, [, seconds]) => sum + seconds * 1000, 0),
  }
}

async function checkOutput() {
  const [found, expected] = [await checksum(output, 'parquet'), await checksum(input, 'jsonl')]
  if (found !== expected) throw new Error(`The job wrote ${found}, not ${expected}`)
}

/** `millrace copy --partition-by dt`, coordinated by this process. The last two checkpoints are those that publish. */
async function copy({ destination = output, onWarning, ...options } = {}) {
  const args = { sources: [input], destination, flags: { partitionBy: 'dt' } }
  const module = { url: `${dist}/src/cli/copy-job.js`, args }
  const checkpoints = []
  const onEvent = ({ kind, message, metrics }) => {
    if (kind === 'checkpoint') checkpoints.push(metrics)
    if (kind === 'warning') onWarning?.(message)
  }
  const before = await cpuMs()
  const job = await startQueueJob({ queue: redis.url, module, onEvent, ...options })
  const summary = await job.done
  const [endedMs, after] = [Date.now(), await cpuMs()]
  const cpuMsPer = (count) =>
    Object.fromEntries(Object.keys(after).map((key) => [key, (after[key] - before[key]) / count]))
  if (destination === output) await checkOutput()
  else if (summary.records === 0) throw new Error('The job wrote nothing')
  const lastRunning = checkpoints.at(-3)
  const publishMs = endedMs - lastRunning.lastCheckpointAtMs
  return { ...summary, lastRunning, publishMs, publishRequests: job.metrics.requests - lastRunning.requests, cpuMsPer }
}

async function withoutQueue() {
  rmSync(output, { recursive: true })
  const { seconds, cpuSeconds } = await measure([process.execPath, cli, 'copy', input, output, '--partition-by', 'dt'])
  await checkOutput()
  return { seconds, cpuSeconds, outputFiles: dataFiles(output).length }
}

async function beside(job) {
  const cpuSeconds = Object.values(job.cpuMsPer(1000)).reduce((sum, part) => sum + part)
  return {
    inputBytes: job.bytesRead,
    onQueue: { seconds: job.elapsedMs / 1000, cpuSeconds, outputFiles: job.files },
    withoutQueue: await withoutQueue(),
  }
}

/** A source's coordinator over files that are only listed. */
function imaginedFiles(files) {
  async function* enumerator() {
    for (let index = 0; index < files; index++) {
      const path = `${input}/hour=${Math.floor(index / 1000)}/events-${String(index).padStart(8, '0')}.jsonl`
      yield { file: { path, kind: 'file', sizeBytes: 100_000, modifiedMs: 1, version: `"${crypto.randomUUID()}"` } }
    }
  }
  return new FileSource({ paths: [], enumerator }).createCoordinator()
}

const parts = {
  async reference() {
    writeWorkload(input)
    const worker = await startWorker('a', 2)
    return { ...(await beside(await copy())), workerPeakMiB: statusMiB(worker.pid, 'VmHWM') }
  },

  async files(files = 20_000) {
    writeWorkload(input, { rows: files, files })
    await startWorker('a', 2)
    const job = await copy()
    return { files, cpuMsPerFile: job.cpuMsPer(files), ...(await beside(job)) }
  },

  async tasks(tasks = 500) {
    writeWorkload(input, { rows: tasks, files: tasks })
    await startWorker('a', 2)
    const job = await copy({ taskSize: 1 })
    const { checkpointMs: ms, checkpointBytes: bytes } = job.lastRunning
    return {
      tasks,
      msPerTaskAndSlot: ((job.elapsedMs - job.publishMs) * 2) / tasks,
      cpuMsPerTask: job.cpuMsPer(tasks),
      checkpoint: { ms, bytes, msPerTask: ms / tasks, bytesPerTask: bytes / tasks },
      publishMsPerTask: job.publishMs / tasks,
    }
  },

  /** The coordinator's memory for the names of the files that are done, without the files. */
  async names(files = 1_000_000) {
    const heapBytes = () => {
      globalThis.gc()
      return process.memoryUsage().heapUsed
    }
    const before = heapBytes()
    const coordinator = imaginedFiles(files)
    const next = () => coordinator.nextSplit({ id: 'a' })
    for (let split = await next(); split !== undefined; split = await next())
      coordinator.report({ splits: [{ id: split.id, status: 'done', doneBytes: 100_000 }] })
    const stateBytesPerFile = JSON.stringify(coordinator.snapshot()).length / files
    return {
      heapBytesPerFile: (heapBytes() - before) / files,
      stateBytesPerFile,
      files: coordinator.metrics.knownFiles,
    }
  },

  /** Snapshots and stores the splits that 100 workers with 1,000 each have under way, and the 10,000 that wait. */
  async checkpoint(splits = 110_000, rounds = 5) {
    const coordinator = imaginedFiles(splits)
    while ((await coordinator.nextSplit({ id: 'a' })) !== undefined);
    const log = await StateLog.takeOver({ fileSystem: await fileSystemFor(output), folder: output }, () => null)
    const cpu = []
    for (let round = 0; round < rounds; round++) {
      const before = (await cpuMs()).coordinator
      await log.append(coordinator.snapshot())
      cpu.push((await cpuMs()).coordinator - before)
    }
    return { splits, cpuMs: median(cpu), bytes: log.entryBytes }
  },

  /** The requests that the coordinator makes to publish on S3. */
  async requests(tasks = 64) {
    const moto = await startMoto()
    try {
      const access = { AWS_REGION: 'us-east-1', AWS_ACCESS_KEY_ID: 'test', AWS_SECRET_ACCESS_KEY: 'test' }
      Object.assign(process.env, access, { AWS_ENDPOINT_URL: moto.url, AWS_EC2_METADATA_DISABLED: 'true' })
      await new S3Client({ endpoint: moto.url, forcePathStyle: true }).send(
        new CreateBucketCommand({ Bucket: 'bench' }),
      )
      writeWorkload(input, { rows: tasks, files: tasks })
      await startWorker('a', 2)
      const { publishRequests } = await copy({ destination: 's3://bench/out', taskSize: 1 })
      return { tasks, publishRequestsPerTask: publishRequests / tasks }
    } finally {
      await moto.stop()
    }
  },

  async replacement() {
    writeWorkload(input, { rows: 200_000, files: 1 })
    const victim = await startWorker('a', 1)
    let replacedMs
    const onWarning = (message) => {
      if (message.includes('tried again')) replacedMs = Date.now()
    }
    const job = copy({ onWarning })
    while ((await attemptsUnderWay(redis.client)).length === 0) await sleep(5)
    victim.kill('SIGKILL')
    const killedMs = Date.now()
    await startWorker('b', 1)
    await job
    return { secondsUntilTriedAgain: (replacedMs - killedMs) / 1000 }
  },
}

const rounded = (_, value) => (typeof value === 'number' && value % 1 !== 0 ? Number(value.toPrecision(3)) : value)
try {
  for (const name of process.argv.length > 2 ? process.argv.slice(2) : Object.keys(parts)) {
    if (!Object.hasOwn(parts, name)) throw new Error(`There is no part ${name}. Choose from ${Object.keys(parts)}.`)
    console.log(JSON.stringify({ part: name, ...(await parts[name]()), load: loadavg()[0] }, rounded))
    for (const worker of workers.splice(0)) if (worker.kill('SIGTERM')) await once(worker, 'exit')
    for (const folder of [input, output]) rmSync(folder, { recursive: true, force: true })
  }
} finally {
  for (const worker of workers) worker.kill('SIGKILL')
  await redis.stop()
  rmSync(scratch, { recursive: true, force: true })
}
