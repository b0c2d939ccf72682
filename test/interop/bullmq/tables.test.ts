import { existsSync, readdirSync } from 'node:fs'
import { afterAll, beforeAll, expect, it } from 'vitest'
import { range } from '../../adapters/examples-support.js'
import { freezeWhen } from '../../support/cli.js'
import { startLake } from '../tables/engines.js'
import { cluster, summaryOf, writeFiles } from './support.js'

const lake = {}
beforeAll(async () => void Object.assign(lake, await startLake({ withCatalog: true })))
afterAll(() => lake.stop?.())

it.each(['delta', 'rest'])(
  'makes one commit to a %s table, although a worker and the coordinator are killed',
  async (kind) => {
    const [site, table] = [await cluster(), lake.table(kind, 'jobs')]
    writeFiles(site.input, 30, (id) => ({ id, part: id % 2, ...(id === 295 && { late: 'yes' }) }))
    const flags = ['--to', table.format, '--partition-by', 'part', '--task-size', '1', '--worker-timeout', '3s']
    const start = () => site.coordinator('copy', 'in', ...table.args, ...flags)
    const killAt = async ({ child, ended }, pattern) => {
      const names = () =>
        existsSync(`${lake.folder}/${kind}`)
          ? readdirSync(`${lake.folder}/${kind}`, { recursive: true, encoding: 'utf8' })
          : []
      await freezeWhen(child, () => names().some((name) => pattern.test(name)))
      child.kill('SIGKILL')
      expect((await ended).signal).toBe('SIGKILL')
    }
    const [victim, first] = [await site.worker('a'), start()]
    await killAt(victim, /\/staged\/./)
    await Promise.all([site.worker('b'), killAt(first, /\/part=\d\/part-/)])
    await summaryOf(start())

    const rows = range(300).map((id) => ({ id, part: id % 2, late: id === 295 ? 'yes' : null }))
    await table.expectRows(rows, { 'part = 1 and id > 294': [295, 297, 299] })
    expect(await table.python('result = len(list(t().history()))')).toBe(1)
  },
)
