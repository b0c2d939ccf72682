import { expect, it, onTestFinished, vi } from 'vitest'
import { csv } from '../../formats/csv/index.js'
import { clean, compact, FileSource, run } from '../../src/index.js'
import { job } from '../support/jobs.js'
import { allFiles, IN, memoryWith, OUT } from '../support/memory.js'

it.each([
  [{ transfrom: (row) => row }, /no option "transfrom" for a job, so it is ignored. Use "transform"/],
  [{ source: { colums: ['id'] } }, /"colums" for a source.*Use "columns"/],
  [{ source: { eventTime: { field: 'id', latenes: 1 } } }, /"latenes" for eventTime.*Use "lateness"/],
  [{ source: { formatOptions: { cvs: {} } } }, /"cvs" for formatOptions/],
  [{ sink: { bucket: () => 'a' } }, /"bucket" for a sink.*Use "buckets"/],
  [{ sink: { rolling: { rows: 1 } } }, /"rows" for rolling.*Use one of "maxSize", "maxRows"/],
  [{ source: { onBadRecord: () => {} } }, /does not use its source's onBadRecord/],
])('warns once of the option in %o', async (options, message) => {
  const warnings = []
  await run(job(await memoryWith({ 'a.csv': 'id\n1\n' }), { ...options, warnings, parallelism: 2 }))
  expect(warnings).toEqual([expect.stringMatching(message)])
})

it('warns of unknown options outside a job too', async () => {
  const fileSystem = await memoryWith({ 'a.csv': 'id\n1\n' })
  await run(job(fileSystem))
  const spy = vi.spyOn(process, 'emitWarning').mockImplementation(() => {})
  onTestFinished(() => spy.mockRestore())
  csv({ delimeter: ';' })
  await compact({ path: OUT, fileSystem, dryrun: true })
  await clean({ destination: OUT, fileSystem, olderThen: 1 })
  new FileSource({ paths: IN, fileSystem }).createReader({ restored: {} })
  const suggested = spy.mock.calls.map(([message]) => /Use "(\w+)"/.exec(message)[1])
  expect(suggested).toEqual(['delimiter', 'dryRun', 'olderThan', 'restore'])
})

it.each([
  [{ onBadRecord: true }, /onBadRecord .* cannot be a boolean/],
  [{ onBadRecord: { quarantine: true } }, /onBadRecord .* cannot be an object/],
  [{ source: { afterRead: false } }, /afterRead .* cannot be a boolean/],
  [{ source: { onMissingFile: () => {} } }, /onMissingFile .* cannot be a function/],
])('refuses %o instead of taking it for another choice', async (options, message) => {
  const fileSystem = await memoryWith({ 'a.csv': 'id\n1\n2,3\n' })
  await expect(async () => run(job(fileSystem, options))).rejects.toThrow(message)
  expect(await allFiles(fileSystem, 'memory://test')).toEqual(['in/a.csv'])
})
