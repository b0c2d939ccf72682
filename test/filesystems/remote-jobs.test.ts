import { setTimeout as delay } from 'node:timers/promises'
import { expect, it, vi } from 'vitest'
import { MiB } from '../../src/base/units.js'
import { FileSink, FileSource } from '../../src/index.js'
import { patternedBytes } from '../../src/testing/contracts/check.js'
import { simulate } from '../../src/testing/index.js'
import { strictGcs, strictS3, strictS3WithTinyParts } from '../support/stores/clients.js'
import { useStore } from '../support/stores/store-checks.js'

it('makes the producer wait while S3 stalls, and goes on afterwards', async () => {
  const { root, server, connect } = await useStore(strictS3({ maxInFlight: '10 MiB' }))
  const writer = await new FileSink({
    path: root,
    format: 'raw',
    memory: '8 MiB',
    fileSystem: connect(),
  }).createWriter()
  let [stalledParts, resume] = [0, undefined]
  const stall = new Promise((resolve) => {
    resume = resolve
  })
  server.intercept((request, next) => ('partNumber' in request.query && ++stalledParts ? stall.then(next) : next()))
  let writtenMiB = 0
  const record = patternedBytes(MiB, 1)
  const producing = (async () => {
    for (; writtenMiB < 40; writtenMiB++) await writer.write(record)
  })()

  await vi.waitUntil(() => stalledParts > 0, { timeout: 30_000 })
  await delay(200)
  // At most two parts are on their way, a third waits for room, and the sink holds no more than its own budget.
  expect(stalledParts).toBeLessThanOrEqual(2)
  expect(writtenMiB).toBeLessThanOrEqual(15 + 8)
  resume()
  await producing
  await writer.close()
  const files = [...server.objects].filter(([key]) => key.endsWith('.bin'))
  expect(files.map(([, { content }]) => content.length)).toEqual([40 * MiB])
})

it('yields the first record of 100,000 keys before the listing ends, and asks no key for its size', async () => {
  const { root, server, connect } = await useStore(strictS3())
  const content = Buffer.from('{"a":1}\n')
  for (let n = 0; n < 100_000; n++) server.put(`root/logs/${n}.jsonl`, content)
  let count = 0
  for await (const record of new FileSource({ paths: [`${root}/logs/*.jsonl`], fileSystem: connect() })) {
    expect(record).toEqual({ a: 1 })
    if (++count === 50) break
  }
  const listings = server.requests.filter(({ query }) => 'list-type' in query)
  expect([count, listings.length < 20]).toEqual([50, true])
  expect(listings.every(({ query }) => query.prefix.startsWith('root/logs/'))).toBe(true)
  expect(server.requests.filter(({ method, path }) => method === 'HEAD' && /\d\.jsonl$/.test(path))).toEqual([])
})

it.each([
  ['S3', strictS3WithTinyParts],
  ['GCS', () => strictGcs({ partSize: 200 })],
  ['GCS with a temporary bucket', () => strictGcs({ partSize: 200, temporaryLocation: 'gs://scratch' })],
])(
  'keeps the promises on %s in the simulator',
  async (_name, store) => {
    const seeds = Number(process.env.MILLRACE_STORE_SEEDS ?? 1)
    expect((await simulate({ store, seeds })).runs).toBe(seeds)
  },
  600_000,
)
