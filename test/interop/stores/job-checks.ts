import { setTimeout as delay } from 'node:timers/promises'
import { expect, it } from 'vitest'
import { MiB } from '../../../src/base/units.js'
import { clean, compact, FileSink, FileSource, readTableStatus } from '../../../src/index.js'
import { FORMATS } from '../../../src/registry/formats.js'
import { allFiles, collect, visibleFiles } from '../../../src/testing/contracts/check.js'
import { simulate } from '../../../src/testing/index.js'
import { builtInCompressions, builtInFormats } from '../../../src/testing/simulator/formats.js'
import { jsonLines, millrace, startCli } from '../../support/cli.js'
import { range } from '../../support/memory.js'
import { DROP } from '../../support/stores/loopback.js'
import { useStore } from '../../support/stores/store-checks.js'
import { THREADED, threadedInput } from '../support/threaded-input.js'

const [FILES, ROWS_PER_FILE] = [16, 2000]
const textOf = (id) => `${id}x`.repeat(500).slice(0, 1000)

async function putInput(fs, folder) {
  for (let file = 0; file < FILES; file++) {
    const ids = Array.from({ length: ROWS_PER_FILE }, (_, row) => file * ROWS_PER_FILE + row)
    const rows = ids.map((id) => `${id},${id % 100 === 0 ? 'São Paulo 50%' : 'main'},${textOf(id)}\n`)
    await fs.create(`${folder}/a+b #${file}.csv`, Buffer.from(`id,side,text\n${rows.join('')}`))
  }
}

export function jobChecks(create, { partBytes }) {
  it('copies each record once from the store into it, although the command is killed again and again', async () => {
    const store = await useStore(create())
    const [fs, input, output] = [store.connect(), `${store.root}/in`, `${store.root}/out`]
    await putInput(fs, input)
    const flags = ['--to', 'jsonl', '--partition-by', 'side', '--checkpoint-every', '100ms', '--parallelism', '1']
    const args = ['copy', input, output, ...flags]
    const env = { ...store.env, MILLRACE_PART_SIZE: '5MiB' }

    /** Kills the command once a request that `isTime` accepts has taken effect, before its answer arrives. */
    const runUntil = async (isTime) => {
      const { child, ended } = startCli(args, { env, input: '' })
      let sentBytes = 0
      store.server.intercept(async (request, next) => {
        const answer = await next()
        // A slow source, so that checkpoints fall inside the files.
        if (answer.body?.length > MiB / 2) await delay(120)
        sentBytes += request.body.length
        if (['GET', 'HEAD'].includes(request.method) || !(await isTime(request, sentBytes))) return answer
        child.kill('SIGKILL')
        return DROP
      })
      const { signal, stderr } = await ended
      expect(signal, stderr).toBe('SIGKILL')
      store.server.intercept(undefined)
      return sentBytes
    }
    const published = async () => (await allFiles(fs, output)).filter((name) => /^side=.*\/part-/.test(name))
    await runUntil((_request, sentBytes) => sentBytes > 16 * MiB)
    await runUntil(() => true)
    await runUntil((_request, sentBytes) => sentBytes > 5 * MiB)
    expect(await published()).toEqual([])
    await runUntil(async ({ url }) => url.includes('part-') && (await published()).length > 0)
    await millrace(args, { env })

    const records = Object.values(await visibleFiles(fs, output)).flatMap((content) => jsonLines(String(content)))
    const ids = records.map(({ id }) => id).sort((a, b) => a - b)
    expect([ids.length, ids.every((id, index) => id === index)]).toEqual([FILES * ROWS_PER_FILE, true])
    expect(records.every(({ id, text }) => text === textOf(id))).toBe(true)
    // The files were resumed, not started anew.
    expect(await published()).toHaveLength(2)
    expect((await allFiles(fs, output)).filter((name) => /(^|\/)\.|staged|tails/.test(name))).toEqual([])
    expect((await store.hiddenLeftovers?.()) ?? []).toEqual([])
  })

  it('takes the files of several threads', async () => {
    const { root, env, connect } = await useStore(create())
    await millrace(['copy', threadedInput(), root, '--partition-by', 'side', ...THREADED.flags], { env })
    const ids = (await collect(new FileSource({ paths: root, fileSystem: connect() }))).map(({ id }) => id)
    expect(ids.sort((a, b) => a - b)).toEqual(range(0, THREADED.records))
  })

  it.each(['delta', 'iceberg'])('keeps a %s table, whose commit the command does not live to see', async (format) => {
    const store = await useStore(create())
    const [fs, input, table, { env }] = [store.connect(), `${store.root}/in`, `${store.root}/table`, store]
    const arrive = (id) => fs.create(`${input}/${id}.csv`, Buffer.from(`id,side\n${id},São Paulo 50%\n`))
    const retention =
      format === 'delta'
        ? 'delta.checkpointInterval=2,delta.deletedFileRetentionDuration=0 seconds'
        : 'history.expire.max-snapshot-age-ms=0'
    const args = ['copy', input, table, '--to', format, '--partition-by', 'side', '--table-properties', retention]
    await arrive(0)
    await millrace(args, { env })
    await arrive(1)
    const { child, ended } = startCli(args, { env, input: '' })
    const isCommitted = async () => (await readTableStatus({ destination: table, fileSystem: fs })).files === 2
    store.server.intercept(async (request, next) => {
      const answer = await next()
      const isCandidate = !['GET', 'HEAD'].includes(request.method) && /\d\.(?:metadata\.)?json/.test(request.url)
      if (!isCandidate || !(await isCommitted())) return answer
      child.kill('SIGKILL')
      return DROP
    })
    expect((await ended).signal).toBe('SIGKILL')
    store.server.intercept(undefined)
    await arrive(2)
    await millrace(args, { env })
    await compact({ path: table, fileSystem: fs })
    await clean({ destination: table, fileSystem: fs })

    const { stdout } = await millrace(['cat', table, '--where', "side = 'São Paulo 50%'"], { env })
    expect(
      jsonLines(stdout)
        .map(({ id }) => id)
        .sort(),
    ).toEqual([0, 1, 2])
    expect((await allFiles(fs, table)).filter((name) => /side=.*\/part-/.test(name))).toHaveLength(1)
  })

  it.each(FORMATS.map(({ name }, index) => [name, index]))(
    'resumes a file of %s, and reads it back',
    async (name, index) => {
      const { root, connect } = await useStore(create())
      const { format, wrap } = (await builtInFormats()).find((entry) => entry.format.name === name)
      const compression = 'createEncoder' in format ? (await builtInCompressions())[index % 5] : undefined
      const records = range(0, 20).map((id) => ({ id, note: textOf(id) }))
      const sink = () => new FileSink({ path: root, format, compression, fileSystem: connect() })
      const batch = (start, end) => records.slice(start, end).map((record) => wrap?.toOwn(record) ?? record)
      const crashed = await sink().createWriter()
      await crashed.writeBatch(batch(0, 10))
      const restore = await crashed.snapshot(1)
      await crashed.writeBatch(batch(10, 15))
      await crashed.abort()
      const writer = await sink().createWriter({ restore })
      await writer.writeBatch(batch(10, 20))
      await writer.close()
      const read = await collect(new FileSource({ paths: root, format, compression, fileSystem: connect() }))
      expect(read.flatMap((record) => wrap?.fromOwn(record) ?? record)).toMatchObject(records)
      expect(writer.metrics.finishedFiles).toBe(1)
    },
  )

  // The seed chooses the rest of the job, and its faults.
  it.each([
    [1, { input: 'watch', afterRead: 'archive', successFiles: true }],
    [2, { input: 'files', compact: true, overwrite: true, quarantine: true, buckets: 'fields' }],
  ])('keeps the promises in the simulator from seed %i with %j', async (seed, features) => {
    const scenario = { runtime: 'embedded', records: 6, inputFiles: 1, parallelism: 1, checkpointMs: 150, ...features }
    // Tiny parts take its small files through every stage, where the store allows them.
    const store = () => create({ partSize: partBytes < MiB ? 500 : partBytes })
    const seeds = Number(process.env.MILLRACE_STORE_SEEDS ?? 1)
    expect((await simulate({ store, scenario, seed, seeds })).runs).toBe(seeds)
  })
}
