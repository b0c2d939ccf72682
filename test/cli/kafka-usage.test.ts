import { readdirSync } from 'node:fs'
import { afterEach, expect, it } from 'vitest'
import copy from '../../src/cli/commands/copy.js'
import { parseArguments } from '../../src/cli/program.js'
import { Messages } from '../../src/cli/terminal.js'
import { serve } from '../support/stores/loopback.js'
import { tempFolder } from '../support/temp.js'

// The command's handler would keep the test runner from ending this process.
afterEach(() => void process.removeAllListeners('SIGTERM').removeAllListeners('SIGINT'))

it.each([
  ['kafka://BROKER', 'a broker and a topic'],
  ['kafka://user:s3cret@BROKER/t', 'through the environment'],
  ['kafka://user:s3cret,x@BROKER/t', 'through the environment'],
  ['kafka://user:s3cret/x@BROKER/t', 'a broker and a topic'],
  ['kafka://BROKER?password=s3cret/t', 'through the environment'],
  ['kafka://BROKER/t?password=s3cret', "topic's name"],
  ['kafka://BROKER/t --schema-registry http://user:s3cret@BROKER', 'through the environment'],
  ['kafka://BROKER/t --kafka-sasl plain', 'KAFKA_USERNAME'],
  ['kafka://BROKER/t --from avro', '--schema-registry'],
  ['kafka://BROKER/t --from csv', '--from'],
  ['kafka://BROKER/t --kafka-metadata ofset', 'kafka_offset'],
  ['kafka://BROKER/t --kafka-tombstones keep', 'kafka_key'],
  ['kafka://BROKER/t --where id>', 'condition'],
  ['kafka://BROKER/t --no-partitions', '--no-partitions does not apply'],
  ['kafka://BROKER/t --watch', '--kafka-bounded'],
  ['kafka://BROKER/t --shuffle', 'its own files'],
  ['kafka://BROKER/t --queue redis://BROKER', 'more processes'],
  ['kafka://BROKER/a,,b', "topic's name"],
  ['kafka://BROKER/t --overwrite', 'cannot overwrite'],
  ['kafka://BROKER/t --event-time ts', '--success-file'],
  ['kafka://BROKER/t --default-partition none', '--partition-by'],
  ['kafka://BROKER/t --memory 128MiB', '192 MiB'],
])('refuses %s before it connects or writes, and shows no secret', async (line, hint) => {
  const [destination, server] = [tempFolder(), await serve(() => ({ status: 400 }))]
  const args = line.replaceAll('BROKER', `127.0.0.1:${server.port}`).split(' ')
  const { operands: sources, flags } = parseArguments(['copy', ...args])
  const error = await copy([...sources, destination], flags, new Messages()).catch((thrown) => thrown)
  await server.close()
  expect(error).toMatchObject({ code: 'INVALID_USAGE', message: expect.stringContaining(hint) })
  expect(error.message).not.toContain('s3cret')
  expect(readdirSync(destination)).toEqual([])
})
