import { existsSync, rmSync, writeFileSync } from 'node:fs'
import { join } from 'node:path'
import { describe, expect, it } from 'vitest'
import { argumentsForWorkers } from '../../src/cli/commands/copy-queue.js'
import { driverOf } from '../../src/engine/pipeline.js'
import { checkSameInput } from '../../src/executors/bullmq/dispatcher.js'
import { packError, unpackError } from '../../src/executors/bullmq/protocol.js'
import { parseRedisUrl } from '../../src/executors/bullmq/redis.js'
import { SchemaAgreement } from '../../src/executors/bullmq/schema-agreement.js'
import { QueueTask } from '../../src/executors/bullmq/task.js'
import { isFinal } from '../../src/executors/bullmq/task-attempt.js'
import { TaskPlanner } from '../../src/executors/bullmq/task-planner.js'
import { FileSink, FileSource, parseSchema, StorageError, UsageError } from '../../src/index.js'
import { filesIn, idsIn, range } from '../adapters/examples-support.js'
import { runCli } from '../support/cli.js'
import { tempFolder } from '../support/temp.js'

const MiB = 2 ** 20

async function feedOf(job) {
  const coordinator = await driverOf(job).createCoordinator({
    restore: null,
    lanes: 1,
    isBounded: true,
    warn: () => {},
  })
  await coordinator.prepare()
  return coordinator
}

describe('the address of Redis', () => {
  it('is named without its credentials', () => {
    expect(parseRedisUrl('rediss://me:p%40ss@queue.example:7000/2', {})).toEqual({
      name: 'rediss://queue.example:7000/2',
      options: {
        host: 'queue.example',
        port: 7000,
        db: 2,
        username: 'me',
        password: 'p@ss',
        tls: { servername: 'queue.example' },
      },
    })
    expect(parseRedisUrl('redis://[::1]', { REDIS_PASSWORD: 'x' }).options).toMatchObject({
      host: '::1',
      port: 6379,
      password: 'x',
    })
  })

  it.each([
    'hunter2',
    'http://:hunter2@a',
    'redis://:hunter2@a/b',
    'redis://a?password=hunter2',
    'redis://:hunter2%@a',
  ])('refuses %s without repeating it', (url) => {
    expect(() => parseRedisUrl(url)).toThrow(UsageError)
    expect(() => parseRedisUrl(url)).not.toThrow(/hunter2/)
  })

  it('stays out of the arguments that workers get, whose paths are absolute', () => {
    const flags = { queue: 'redis://:hunter2@a', state: 'state', schema: 'schema.json', to: 'csv' }
    expect(argumentsForWorkers({ sources: ['in/*.csv'], destination: 's3://lake/out', flags })).toEqual({
      sources: [join(process.cwd(), 'in/*.csv')],
      destination: 's3://lake/out',
      flags: { schema: join(process.cwd(), 'schema.json'), to: 'csv' },
    })
  })
})

describe('tasks', () => {
  async function plannerOf(files, maxBytes = 128 * MiB) {
    async function* enumerator() {
      for (const [index, { sizeBytes = 0, hosts = [] }] of files.entries()) {
        const file = { path: `/in/${index}`, kind: 'file', sizeBytes, modifiedMs: 0, version: '1' }
        yield { file, ranges: [{ start: 0, hosts }] }
      }
    }
    const job = { source: new FileSource({ paths: [], enumerator }), sink: new FileSink({ path: '/out' }) }
    return new TaskPlanner(await feedOf(job), maxBytes)
  }

  it.each([
    ['by their number', range(5000).fill({}), 1, [1024, 1024, 1024, 1024, 904]],
    ['so that each slot gets several', range(8).fill({ sizeBytes: 10 * MiB }), 1, [2, 2, 2, 2]],
    ['and keeps a small input together', range(8).fill({ sizeBytes: 100 }), 50, [8]],
  ])('groups files %s', async (_, files, slots, expected) => {
    const planner = await plannerOf(files)
    const sizes = []
    while (!planner.isEmpty) sizes.push((await planner.next('a', slots)).length)
    expect(sizes.filter(Boolean)).toEqual(expected)
  })

  it("does not fill a task with other hosts' splits, and gives a returned task out first", async () => {
    const planner = await plannerOf([...'bbbaabb'].map((host) => ({ hosts: [host] })))
    const task = await planner.next('a', 2)
    expect(task.map(({ hosts }) => hosts).join('')).toBe('aab')
    planner.takeBack(task)
    expect(await planner.next('b', 2)).toBe(task)
    expect(await planner.next('b', 2)).toHaveLength(4)
    expect(planner.isEmpty).toBe(true)
  })

  async function runTask(sinkOptions = {}) {
    const [input, output] = [tempFolder(), tempFolder()]
    writeFileSync(join(input, 'a.jsonl'), '{"id":0}\n{"id":1}\n')
    const job = { source: new FileSource({ paths: input }), sink: new FileSink({ path: output, ...sinkOptions }) }
    const splits = [await (await feedOf(job)).nextWork('a')]
    const task = new QueueTask(job, 'job-1x1-a')
    const result = await task.run({ splits, schemas: {}, isFixed: false }, 16 * MiB, () => {})
    return { task, result, output, sink: job.sink }
  }

  it('publishes nothing, even when its state is restored, until the job ends', async () => {
    const { result, output, sink } = await runTask()
    const writer = await sink.createWriter({
      id: 'job',
      restore: JSON.parse(JSON.stringify(result.writer)),
      bounded: true,
    })
    expect(await idsIn(output)).toEqual([])
    await writer.close()
    expect(await idsIn(output)).toEqual([0, 1])
  })

  it.each([false, true])('leaves nothing when it is discarded (compact: %s)', async (compact) => {
    const { task, output } = await runTask({ compact })
    expect(filesIn(output, '').length).toBeGreaterThan(3)
    await task.discard()
    expect(filesIn(output, '')).toEqual(['_millrace', '_millrace/writers'])
  })

  it('counts a file as missing or changed only if the coordinator finds it so too', async () => {
    const path = join(tempFolder(), 'a.jsonl')
    writeFileSync(path, '{}')
    const source = new FileSource({ paths: path })
    const split = await (await feedOf({ source, sink: new FileSink({ path: '/out' }) })).nextWork('a')
    const check = (progress) => checkSameInput(source, [split], { splits: [{ id: split.id, ...progress }] })
    await check({ status: 'done', file: split.file })
    await expect(check({ status: 'done', file: { ...split.file, version: 'other' } })).rejects.toThrow('does not see')
    await expect(check({ status: 'missing' })).rejects.toThrow('does not see')
    rmSync(path)
    await check({ status: 'missing' })
  })

  it('keeps the class and code of an error, and is tried again unless the input is at fault', () => {
    const failure = (code) => new StorageError({ code, path: '/a', problem: 'no', remedy: 'Yes' })
    expect(unpackError(packError(failure('FILE_CHANGED')))).toBeInstanceOf(StorageError)
    expect(unpackError(packError(failure('FILE_CHANGED')))).toMatchObject({ code: 'FILE_CHANGED', path: '/a' })
    expect([failure('FILE_CHANGED'), failure('UNAVAILABLE'), new Error('bug')].map(isFinal)).toEqual([
      true,
      false,
      false,
    ])
  })

  it('starts over if two task attempts fixed different schemas', () => {
    const [narrow, wide] = [{ id: 'int64' }, { id: 'float64' }].map((types) => ({ source: parseSchema(types) }))
    const agreement = new SchemaAgreement({}, false)
    agreement.use(narrow)
    agreement.use(structuredClone(narrow))
    expect(agreement.widened).toBeUndefined()
    agreement.use(wide)
    expect(agreement.widened).toEqual(wide)
  })
})

it('refuses what cannot work on a queue, before it connects or writes', async () => {
  const folder = tempFolder()
  const copy = (...args) => ['copy', ...args, 'out', '--queue', 'redis://127.0.0.1:0']
  const cases = [
    [copy('in', '--watch'), 'reads files that end'],
    [copy('in', '--shuffle'), 'Use --compact'],
    [copy('in', '--parallelism', '2'), 'to `millrace worker`'],
    [['worker'], 'a worker needs a queue'],
  ]
  const results = await Promise.all(cases.map(([args]) => runCli(args, { cwd: folder })))
  expect(results).toMatchObject(cases.map(([, text]) => ({ code: 2, stderr: expect.stringContaining(text) })))
  expect(existsSync(join(folder, 'out'))).toBe(false)
})
