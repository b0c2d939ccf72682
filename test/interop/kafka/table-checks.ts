import { afterAll, beforeAll, expect, it } from 'vitest'
import { startCli } from '../../support/cli.js'
import { startLake } from '../tables/engines.js'
import { balanced, json, range, stopAll, until } from './support.js'

export function tableChecks(kafka) {
  const lake = {}
  beforeAll(async () => void Object.assign(lake, await startLake({ withCatalog: true })))
  afterAll(() => lake.stop?.())

  it.each([
    ['rest', ['--partition-by', 'day(ts)']],
    ['delta', ['--to', 'delta', '--partition-by', 'kind']],
  ])('writes each message once into a %s table, while members are killed and a column appears', async (kind, flags) => {
    const [table, topic] = [lake.table(kind, 'events'), await kafka.createTopic({ partitions: 4 })]
    const quick = ['--checkpoint-every', '200ms', '--roll-age', '500ms', '--kafka-session-timeout', '3s']
    const start = () =>
      startCli(['copy', `kafka://${kafka.address}/${topic}`, ...table.args, ...flags, ...quick, '--log-format', 'json'])
    const send = (first, more = {}) =>
      kafka.send(
        topic,
        range(6000, first).map((id) => ({
          value: json({ id, kind: id % 2, ts: `2026-01-0${1 + (id % 3)}T10:20:30.080Z`, ...more }),
          partition: id % 4,
        })),
      )
    const hasMoreThan = (count) =>
      until(async () => (await table.read('millrace', { columns: ['id'] }).catch(() => [])).length > count)

    let members = [start(), start()]
    await balanced(members, 4)
    // Each of the first two dies in turn, so one of them is the committer when it does.
    for (const first of [0, 6000]) {
      await send(first)
      await hasMoreThan(first)
      members[0].child.kill('SIGKILL')
      members = [members[1], start()]
    }
    await send(12_000, { late: 'x' })
    await hasMoreThan(17_999)
    await balanced(members, 4)
    await stopAll(members)

    const select = 'count(*) as n, count(distinct id) as ids, count(late) as late'
    const where = "ts >= '2026-01-03T00:00:00+00:00' and kind = 1"
    for (const engine of table.readers.slice(1)) {
      expect(await table.read(engine, { select }), engine).toEqual([{ n: 18_000, ids: 18_000, late: 6000 }])
      expect(await table.read(engine, { select, where }), engine).toEqual([{ n: 3000, ids: 3000, late: 1000 }])
    }
    if (kind === 'rest') {
      const days = "result = sorted(row['ts_day'] for row in t().inspect.partitions()['partition'].to_pylist())"
      expect(await table.python(days)).toEqual(['2026-01-01', '2026-01-02', '2026-01-03'])
    }
  })
}
