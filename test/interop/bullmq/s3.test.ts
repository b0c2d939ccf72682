import { expect, it, onTestFinished } from 'vitest'
import { allFiles, visibleFiles } from '../../../src/testing/contracts/check.js'
import { range } from '../../adapters/examples-support.js'
import { jsonLines } from '../../support/cli.js'
import { DROP } from '../../support/stores/loopback.js'
import { useStore } from '../../support/stores/store-checks.js'
import { startMoto } from '../support/store-servers.mjs'
import { motoStore } from '../support/stores.js'
import { cluster, summaryOf, writeFiles } from './support.js'

it('leaves no upload open on S3, with a worker killed while it uploads and the coordinator while it publishes', async () => {
  const moto = await startMoto()
  onTestFinished(moto.stop)
  const store = await useStore(motoStore(moto))
  const site = await cluster({ env: { ...store.env, MILLRACE_PART_SIZE: '5MiB' } })
  writeFiles(site.input, 6, (id) => ({ id, text: 'x'.repeat(id < 10 ? 700_000 : 1) }))
  const output = `${store.root}/out`
  const args = ['copy', 'in', output, '--to', 'jsonl', '--task-size', '1', '--worker-timeout', '3s']

  /** Kills the process once such a request has taken effect, before its answer arrives. */
  const killAt = async ({ child, ended }, isTime) => {
    store.server.intercept(async (request, next) => {
      const answer = await next()
      if (request.method !== 'PUT' || !isTime(request)) return answer
      child.kill('SIGKILL')
      return DROP
    })
    expect((await ended).signal).toBe('SIGKILL')
    store.server.intercept(undefined)
  }
  const victim = await site.worker('a')
  const first = site.coordinator(...args)
  await killAt(victim, ({ query }) => query.uploadId !== undefined)
  expect(await store.hiddenLeftovers()).toHaveLength(1)
  const killed = killAt(
    first,
    ({ url, query }) => url.includes('/out/part-') && /^[^?]*\.jsonl(?:\?|$)/.test(url) && !query.uploadId,
  )
  const other = await site.worker('b')
  await killed
  other.child.kill('SIGKILL')

  // Publishing needs no worker.
  const second = site.coordinator(...args)
  await summaryOf(second)
  expect(second.output.stderr).toContain('Publishing what the last run had left')
  const fs = store.connect()
  const records = Object.values(await visibleFiles(fs, output)).flatMap((content) => jsonLines(String(content)))
  expect(records.map(({ id }) => id).sort((a, b) => a - b)).toEqual(range(60))
  const kept = /^(?:part-|_millrace\/(?:jobs\/job|writers\/job\/log)\/)/
  expect((await allFiles(fs, output)).filter((name) => !kept.test(name))).toEqual([])
  expect(await store.hiddenLeftovers()).toEqual([])
})
