import { expect, it } from 'vitest'
import { text } from '../../../formats/text/index.js'
import { itKeepsTheContract, read, write } from '../text-support.js'

const lines = ['one', '', ' two ', 'é😀', '"quoted', '', '', 'a,b', '\t', '007', 'x'.repeat(300), 'last']

itKeepsTheContract('text', { format: text(), records: lines })
itKeepsTheContract('columnar text', {
  format: text({ columnar: true, lineEnding: 'crlf' }),
  records: lines.map((line) => ({ line })),
  schema: { line: 'string' },
})

it('ends lines at LF, CRLF and CR', async () => {
  expect((await read(text(), '\ufeffa\r\nb\rc\n\nd', { chunkBytes: 1 })).rows).toEqual(['a', 'b', 'c', '', 'd'])
})

it('reports a line that is not UTF-8', async () => {
  const { rows, errors, raws } = await read(text({ columnar: true }), Buffer.from('a\nb\xff\nc\n', 'latin1'))
  expect({ rows, raws }).toEqual({ rows: [{ line: 'a' }, { line: 'c' }], raws: ['b\xff'] })
  expect(errors[0]).toMatch(/line 2.*--encoding/)
})

it('writes the only column of any type', () => {
  expect(write(text(), [{ n: 9007199254740993n }], { n: 'int64' }).toString()).toBe('9007199254740993\n')
})

it.each([
  [['a\nb'], undefined, /line break/],
  [[{ line: 'a\rb' }], { line: 'string' }, /line break/],
  [[{ line: null }], { line: 'string' }, /null/],
  [[{ a: 1, b: 2 }], undefined, /2 columns.*--columns/],
])('refuses %j, which would not read back', (records, schema, message) => {
  expect(() => write(text(), records, schema)).toThrow(message)
})
