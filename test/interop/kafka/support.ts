import { join } from 'node:path'
import { Consumer } from '@platformatic/kafka'
import { expect } from 'vitest'
import { filesIn, range } from '../../adapters/examples-support.js'
import { jsonLines, millrace, runCli, startCli, waitFor } from '../../support/cli.js'
import { duckdb } from '../../support/duckdb.js'
import { tempFolder } from '../../support/temp.js'

export { filesIn, range }
export const json = (value) => JSON.stringify(value)

/** A new topic and destination, with the commands that copy the one into the other. */
export async function scenario(kafka, topicOptions = {}) {
  const topic = await kafka.createTopic(topicOptions)
  const out = join(tempFolder(), 'out')
  const command = (flags) => ['copy', `kafka://${kafka.address}/${topic}`, out, ...flags]
  const table = `read_parquet('${out}/**/*.parquet', union_by_name = true)`
  return {
    topic,
    out,
    send: (messages) => kafka.send(topic, messages),
    start: (...flags) => startCli(command(flags)),
    tryCopy: (...flags) => runCli(command(['--kafka-bounded', ...flags])),
    async copy(...flags) {
      const { stdout, stderr } = await millrace(command(['--kafka-bounded', '--json', ...flags]))
      return { ...JSON.parse(stdout), stderr }
    },
    query: (select, rest = '') => duckdb(`select ${select} from ${table} ${rest}`),
    async ids() {
      const rows = filesIn(out, '.parquet').length === 0 ? [] : await duckdb(`select id from ${table} order by id`)
      return rows.map(({ id }) => Number(id))
    },
    rejected: async () =>
      jsonLines(
        (await millrace(['cat', ...filesIn(out, '.rejected').map((name) => join(out, name)), '--from', 'jsonl']))
          .stdout,
      ),
  }
}

export async function groupOffsets(kafka, groupId, topic, count) {
  const consumer = new Consumer({ ...kafka.client, groupId })
  try {
    const offsets = await consumer.listCommittedOffsets({ topics: [{ topic, partitions: range(count) }] })
    return offsets.get(topic).map(Number)
  } finally {
    await consumer.close()
  }
}

/** The partitions that a member with `--log-format json` had at its last checkpoint. */
export function partitionsOf({ output }) {
  const last = [...output.stderr.matchAll(/for partitions (\[[\d, ]*\])/g)].at(-1)
  return last ? JSON.parse(last[1]) : []
}

export const until = (condition) => waitFor(condition, 120_000)

export async function stopAll(members) {
  for (const { child } of members) child.kill('SIGTERM')
  for (const { ended } of members) {
    const { code, stderr } = await ended
    expect(code, stderr.slice(-1000)).toBe(0)
  }
}

/** Resolves once they have shared out the partitions, and each has some. */
export function balanced(members, count) {
  return until(() => {
    for (const { child, output } of members) if (child.exitCode !== null) throw new Error(output.stderr.slice(-1000))
    const shares = members.map(partitionsOf)
    return shares.every((share) => share.length > 0) && json(shares.flat().sort()) === json(range(count))
  })
}
