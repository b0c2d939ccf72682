import { once } from 'node:events'
import { createServer } from 'node:net'
import { expect, it, onTestFinished } from 'vitest'
import { columnsOf } from '../../src/destinations/catalogs/common/hive-types.js'
import { hiveTable } from '../../src/destinations/catalogs/hive/index.js'
import { FileSink, parseSchema } from '../../src/index.js'
import { runCli } from '../support/cli.js'
import { tempFolder } from '../support/temp.js'

const columns = (definition) => columnsOf(parseSchema(definition).fields)

it('spells types as Hive does, and leaves out columns that have none yet', () => {
  const definition = { A: 'uint64', b: 'list<struct<x: int8, y: null>>', c: 'null', d: 'map<string, decimal(9, 2)>' }
  expect(columns(definition)).toEqual([
    { name: 'a', type: 'decimal(20,0)' },
    { name: 'b', type: 'array<struct<x:tinyint>>' },
    { name: 'd', type: 'map<string,decimal(9,2)>' },
  ])
})

it.each([
  [{ at: 'time' }, 'column "at": Hive has no time type'],
  [{ s: 'struct<"x:int,y": string>' }, 'column "s.x:int,y": Hive allows only'],
  [{ id: 'int8', ID: 'int8' }, 'column "ID": Hive cannot tell it'],
])('refuses %j', (definition, message) => {
  expect(() => columns(definition)).toThrow(message)
})

it.each([
  ['another protocol', (socket) => socket.end('HTTP/1.1 400 Bad Request\r\n\r\n'), 'no Thrift header'],
  ['nothing', () => {}, 'did not answer within 0.2 s (tried 2 times)'],
  ['half a reply', (socket) => socket.end(Buffer.of(0x80, 1, 0, 2, 0x7f, 0, 0, 0)), 'closed the connection'],
])('explains a metastore that answers %s', async (_what, answer, message) => {
  const server = createServer((socket) => socket.on('error', () => {}).once('data', () => answer(socket)))
  await once(server.listen(0, '127.0.0.1'), 'listening')
  onTestFinished(() => void server.close())
  const metastore = `thrift://127.0.0.1:${server.address().port}`
  const timeout = _what === 'nothing' ? 200 : undefined
  const policies = [hiveTable({ table: 'a.b', metastore, retry: { attempts: 2, firstDelay: 1, timeout } })]
  const writer = await new FileSink({ path: tempFolder(), partitionCommit: { policies } }).createWriter()
  await writer.write({ id: 1 })
  await expect(writer.close()).rejects.toThrow(message)
})

it.each([
  [['--glue-table', 'events'], 'Write it as database.table'],
  [['--glue-table', 'a.b', '--bucket-time', 'ts'], 'a catalog needs key=value folders'],
  [['--hive-table', 'a.b'], 'Add --metastore'],
  [
    ['--hive-table', 'a.b', '--metastore', 'thrift://user:secret@127.0.0.1'],
    'the address of the metastore is not valid',
  ],
])('refuses %j before it copies', async (flags, message) => {
  const { code, stderr } = await runCli(['copy', '-', tempFolder(), ...flags])
  expect([code, stderr]).toEqual([2, expect.stringContaining(message)])
  expect(stderr).not.toContain('secret')
})
