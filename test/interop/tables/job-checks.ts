import { existsSync, readdirSync, readFileSync, writeFileSync } from 'node:fs'
import { unzipSync } from 'fflate'
import { expect, it } from 'vitest'
import { readStatus, readTableStatus } from '../../../src/index.js'
import { freezeWhen, millrace, startCli } from '../../support/cli.js'
import { corpusPath, hasCorpora } from '../../support/corpora.js'
import { THREADED, threadedInput } from '../support/threaded-input.js'

const namesIn = (folder) => (existsSync(folder) ? readdirSync(folder, { recursive: true, encoding: 'utf8' }) : [])
const storedRecords = async ({ path, catalog }) =>
  (await readStatus({ destination: path, catalog }).catch(() => undefined))?.records ?? 0

/** Whether the command was still running when the condition came true. */
async function killWhen(args, condition) {
  const { child, ended } = startCli(args)
  await freezeWhen(child, condition)
  child.kill('SIGKILL')
  const { code, signal, stderr } = await ended
  expect(code ?? 0, stderr).toBe(0)
  return signal === 'SIGKILL'
}

export function jobChecks(lake) {
  it.skipIf(!hasCorpora).each(['delta', 'iceberg'])(
    'copies the flights into %s once, although it is killed',
    async (kind) => {
      const table = lake.table(kind, 'flights')
      const input = `${table.inbox}/flights.csv`
      const content = Buffer.from(unzipSync(readFileSync(corpusPath('real/flights.csv.zip')))['flights.csv'])
      writeFileSync(input, content)
      const args = ['copy', input, table.path, '--to', kind, '--partition-by', 'origin,month']
      const often = [...args, '--checkpoint-every', '50ms']
      const hasName = (pattern) => () => namesIn(table.folder).some((name) => pattern.test(name))
      expect(await killWhen(often, () => existsSync(table.folder))).toBe(true)
      expect(await killWhen(often, async () => (await storedRecords(table)) > 0)).toBe(true)
      expect(await killWhen(args, hasName(/month=\d+\/part-.*\.parquet$/))).toBe(true)
      // The commit is so near the end that the command may get away.
      await killWhen(args, hasName(/^_delta_log\/\d+\.json$|^metadata\/snap-/))
      await millrace(args)
      expect((await millrace(args)).stderr).toMatch(/Nothing new/)

      const [header, ...lines] = String(content).trimEnd().split('\n')
      const [month, delay, origin, hour] = ['month', 'dep_delay', 'origin', 'time_hour'].map((name) =>
        header.split(',').indexOf(name),
      )
      const flights = lines.map((line) => line.split(','))
      const counts = {
        "origin = 'JFK' and month = 7 and dep_delay > 60": flights.filter(
          (row) => row[origin] === 'JFK' && row[month] === '7' && row[delay] > 60,
        ).length,
        "time_hour >= '2014-01-01T04:00:00+00:00'": flights.filter((row) => row[hour] >= '2014-01-01T04').length,
      }
      expect(Math.min(...Object.values(counts))).toBeGreaterThan(0)
      const select = `count(*) as n, count(dep_delay) as delays, cast(sum(dep_delay) as bigint) as delay,
      cast(sum(distance) as bigint) as distance, count(distinct concat(origin, cast(month as string))) as parts`
      for (const engine of table.readers) {
        if (engine !== 'millrace')
          expect
            .soft(await table.read(engine, { select }), engine)
            .toEqual([{ n: 336_776, delays: 328_521, delay: 4_152_200, distance: 350_217_607, parts: 36 }])
        for (const [where, count] of Object.entries(counts))
          expect.soft((await table.read(engine, { select: 'flight', where })).length, `${engine}: ${where}`).toBe(count)
      }
      expect(await readTableStatus({ destination: table.path })).toMatchObject({
        format: kind,
        partitionBy: 'origin,month',
      })
    },
  )

  it.each(['delta', 'rest'])('takes the files of two threads into %s, across a kill', async (kind) => {
    const table = lake.table(kind, 'threads')
    const flags = ['--to', table.format, '--partition-by', 'side', '--checkpoint-every', '50ms', ...THREADED.flags]
    const args = ['copy', threadedInput(), ...table.args, ...flags]
    const hasSecondWriter = () =>
      [table.folder, `${table.folder}/../_millrace`]
        .flatMap(namesIn)
        .some((name) => /writers\/[^/]*-\d+x\d+-1$/.test(name))
    expect(await killWhen(args, async () => hasSecondWriter() && (await storedRecords(table)) > 0)).toBe(true)
    await millrace(args)
    const select = 'count(*) as n, count(distinct id) as ids'
    const [all, half] = [THREADED.records, THREADED.records / 2]
    for (const engine of table.readers.slice(1)) {
      expect(await table.read(engine, { select }), engine).toEqual([{ n: all, ids: all }])
      expect(await table.read(engine, { select, where: "side = 'odd'" }), engine).toEqual([{ n: half, ids: half }])
    }
  })
}
