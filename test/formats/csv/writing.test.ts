import { describe, expect, it } from 'vitest'
import { csv, tsv } from '../../../formats/csv/index.js'
import { AWKWARD_ROWS, AWKWARD_SCHEMA, itKeepsTheContract, read, write } from '../text-support.js'

describe('the contract', () => {
  itKeepsTheContract('csv', { format: csv(), records: AWKWARD_ROWS, schema: AWKWARD_SCHEMA })
  itKeepsTheContract('tsv in UTF-16', {
    format: tsv({ encoding: 'utf-16' }),
    records: AWKWARD_ROWS,
    schema: AWKWARD_SCHEMA,
  })
})

describe('writing', () => {
  const schema = { text: 'string', n: 'float64' }
  const rows = [
    { text: '', n: 1 },
    { text: null, n: -2.5 },
    { text: 'a;"b"', n: null },
    { text: '\\N', n: 1e21 },
    { text: null, n: null },
  ]

  it.each([
    [{}, 'text,n\n"",1.0\n,-2.5\n"a;""b""",\n\\N,1e+21\n,""\n'],
    [
      { delimiter: ';', decimal: ',', nullText: '\\N', lineEnding: 'crlf' },
      'text;n\r\n"";1,0\r\n\\N;-2,5\r\n"a;""b""";\\N\r\n"\\N";1e+21\r\n\\N;\\N\r\n',
    ],
    [{ quoteAll: true, escape: '\\' }, '"text","n"\n"","1.0"\n,"-2.5"\n"a;\\"b\\"",\n"\\\\N","1e+21"\n,""\n'],
  ])('in the dialect %j keeps null apart from empty text', async (options, expected) => {
    const content = write(csv(options), rows, schema)
    expect(content.toString()).toBe(expected)
    expect((await read(csv(options), content)).rows).toEqual(rows)
  })

  it.each([[{ 2025: 1, 7: 2 }], [{ 'a;b': 'x|y|z' }], [{ ' a': ' ', 'b ': 'x' }], [{ ' a': 'x', ' b': ' x' }]])(
    'misleads no guess with %j',
    async (row) => {
      const types = Object.fromEntries(
        Object.entries(row).map(([name, value]) => [name, value > 0 ? 'int64' : 'string']),
      )
      expect((await read(csv(), write(csv(), [row, row], types))).rows).toEqual([row, row])
    },
  )

  it('keeps formulas from running in a spreadsheet, and numbers as numbers', () => {
    const cells = ['=1+1', '+1', '-1', '@a', '\t=1', ' =1', 'a=b'].map((text) => ({ '=x': text, n: -1 }))
    expect(
      write(csv({ spreadsheet: true }), cells, { '=x': 'string', n: 'int8' })
        .toString()
        .split('\r\n'),
    ).toEqual(["\ufeff'=x,n", "'=1+1,-1", "'+1,-1", "'-1,-1", "'@a,-1", "'\t=1,-1", `"' =1",-1`, 'a=b,-1', ''])
  })

  it('writes a code page, and refuses what it lacks', () => {
    const format = csv({ encoding: 'windows-1252', header: false })
    expect([...write(format, [{ text: '€é' }], { text: 'string' })]).toEqual([0x80, 0xe9, 0x0a])
    expect(() => write(format, [{ text: 'aж' }], { text: 'string' })).toThrow(/windows-1252 has no character "ж"/)
  })

  it('refuses a value that needs quotes when there are none', () => {
    expect(() => write(tsv({ quote: false }), [{ text: 'a\tb', n: 1 }], schema)).toThrow(
      /column "text".*without quotes/,
    )
  })

  it.each([
    { delimiter: ';;' },
    { delimiter: '"' },
    { encoding: 'klingon' },
    { dateOrder: 'ymd' },
    { skipLines: -1 },
    { nullText: ',' },
    { lineEnding: 'x' },
  ])('refuses the options %j at once', (options) =>
    expect(() => csv(options)).toThrow(expect.objectContaining({ code: 'INVALID_USAGE' })),
  )
})
