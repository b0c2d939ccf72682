import { writeFileSync } from 'node:fs'
import { afterAll, beforeAll, expect, it } from 'vitest'
import { jsonLines, millrace } from '../../support/cli.js'
import { startMoto } from '../support/store-servers.mjs'
import { motoStore } from '../support/stores.js'
import { idsOf, startLake } from './engines.js'

const running = {}
beforeAll(async () => {
  running.moto = await startMoto()
  running.store = await motoStore(running.moto)
  running.lake = await startLake({ aws: running.moto.url })
})
afterAll(() => Promise.all([running.lake?.stop(), running.store?.dispose(), running.moto?.stop()]))

const PLACES = ['New York', 'a/b 100%', 'a+b é']
const rowsOf = (...ids) => ids.map((id) => ({ id, place: PLACES[id % 3] }))

it.each(['delta', 'iceberg', 'glue'])('shares a %s table on S3', async (kind) => {
  const { lake, store } = running
  const place = kind === 'glue' ? { path: 'iceberg://db.shared', catalog: 'glue' } : { path: `${store.root}/${kind}` }
  const table = lake.table(kind, 'shared', place)
  const command = (...args) => millrace(args, { env: store.env })
  const copy = (...ids) => {
    writeFileSync(
      `${table.inbox}/${ids[0]}.jsonl`,
      rowsOf(...ids)
        .map((row) => JSON.stringify(row))
        .join('\n'),
    )
    const warehouse = kind === 'glue' ? ['--warehouse', store.root] : []
    return command('copy', table.inbox, ...table.args, ...warehouse, '--to', table.format, '--partition-by', 'place')
  }
  await copy(0, 1, 2)
  // pyiceberg writes only through a catalog.
  await (kind === 'iceberg' ? copy(3, 4, 5) : table.append(rowsOf(3, 4, 5)))
  await copy(6)
  const all = rowsOf(0, 1, 2, 3, 4, 5, 6)
  const expectAll = async () => {
    await table.expectRows(
      all,
      { "place = 'a/b 100%'": [1, 4] },
      { except: kind === 'glue' ? ['millrace', 'duckdb'] : ['millrace'] },
    )
    expect(idsOf(jsonLines((await command('cat', ...table.args)).stdout))).toEqual(idsOf(all))
  }
  await expectAll()
  expect(JSON.parse((await command('compact', ...table.args, '--json')).stdout)).toMatchObject({
    filesMerged: 7,
    filesWritten: 3,
  })
  await command('clean', ...table.args)
  await expectAll()
})
