import iconv from 'iconv-lite'
import { describe, expect, it } from 'vitest'
import { csv, tsv } from '../../../formats/csv/index.js'
import { read } from '../text-support.js'

const CLEAN = 'id,city,price,day\n1,Köln,1234.5,2026-01-31\n2,São Paulo,0.25,2026-02-01\n'
const withDelimiter = (delimiter) => CLEAN.replaceAll(',', delimiter)
const withDays = (first, second) => CLEAN.replace('2026-01-31', first).replace('2026-02-01', second)
const withPrices = (first, second) => withDelimiter(';').replace('1234.5', first).replace('0.25', second)

describe('the same table', () => {
  it.each([
    ['a byte-order mark before a quoted header', `\ufeff"id"${CLEAN.slice(2)}`],
    ...['utf-16le', 'utf-16be', 'utf-32le'].map((name) => [name, iconv.encode(CLEAN, name, { addBOM: true })]),
    ['UTF-16 without a mark', Buffer.from(withDelimiter('\t'), 'utf16le')],
    ['a code page', iconv.encode(CLEAN, 'cp1252'), { encoding: 'windows-1252' }],
    ['a mark that overrules the code page', `\ufeff${CLEAN}`, { encoding: 'windows-1252' }],
    ['CRLF', CLEAN.replaceAll('\n', '\r\n')],
    ['CR', CLEAN.replaceAll('\n', '\r')],
    ['no last line break', CLEAN.trimEnd()],
    ...[';', '\t', '|', ', '].map((delimiter) => [JSON.stringify(delimiter), withDelimiter(delimiter)]),
    ['quotes everywhere', CLEAN.replace(/[^,\n]+/g, '"$&"')],
    ['spaces before quotes', CLEAN.replace(/,([^,\n]+)/g, ', "$1"')],
    ['a sep= line', `sep=~\r\n${withDelimiter('~')}`],
    ['decimal commas', withPrices('1234,5', '0,25')],
    ['decimal commas in quotes', CLEAN.replace('1234.5', '"1234,5"').replace('0.25', '"0,25"')],
    ...['1.234,5', '1\u00a0234,5', '1 234,50'].map((price) => [price, withPrices(price, '0,25')]),
    ...['1,234.5', "1'234.5"].map((price) => [price, withPrices(price, '0.25')]),
    ['a title', `Sales, by city\n\n${CLEAN}`],
    ['a padded title', `Sales,,,\nExported,2026-03-01,,\n,,,\n${CLEAN}`],
    ['a row of group names', `Order,,Details,\n${CLEAN}`],
    ['a row of group names that ends with one', `Order,,,When\n${CLEAN}`],
    ['lines to skip', `a,b,c,"d\n${CLEAN}`, { skipLines: 1 }],
    ['comments', CLEAN.replace('\n', '\n# 5" of rain, "\n'), { comment: '#' }],
    ['empty rows', `\n${CLEAN.replace('\n2', '\n\n   \n2')},,,\n,,,\n\n`],
    ['a delimiter at the end of each line', CLEAN.replaceAll('\n', ',\n')],
    ['padded names', CLEAN.replace('id,city', ' id ,city ')],
    ['no header', CLEAN.replace(/.*\n/, ''), { columnNames: ['id', 'city', 'price', 'day'] }],
    ['other names', CLEAN.replace(/.*/, 'a,b,c,d'), { columnNames: ['id', 'city', 'price', 'day'] }],
    ['the day first', withDays('31.01.2026', '01.02.2026')],
    ['the month first', withDays('1/31/2026', '2/1/2026')],
    ['the year first', withDays('2026/01/31', '2026/2/1')],
    ['named months', withDays('31-Jan-2026', '"February 1, 2026"')],
  ])('with %s, fed one byte at a time', async (_, content, options = {}) => {
    const { lines, types, errors } = await read(csv(options), content, { chunkBytes: 1 })
    expect(errors).toEqual([])
    expect(lines).toEqual((await read(csv(), CLEAN)).lines)
    expect(types).toEqual({ id: 'int64', city: 'string', price: 'float64', day: 'date' })
  })
})

describe('what is ambiguous', () => {
  it.each([
    ['01/02/2026', '--date-order', { dateOrder: 'dmy' }, '"2026-02-01"'],
    ['01/02/2026 1:05 PM', '--date-order', { dateOrder: 'mdy' }, '"2026-01-02T13:05:00"'],
    ['1,234', '--decimal', { decimal: ',' }, '1.234'],
    ['1,234', '--decimal', { decimal: '.' }, '1234'],
  ])('keeps %s as text and names %s', async (cell, flag, options, settled) => {
    const content = `id;v\n1;${cell}\n`
    const { rows, warnings } = await read(csv(), content)
    expect(rows).toEqual([{ id: 1, v: cell }])
    expect(warnings).toEqual([expect.stringContaining(flag)])
    expect(await read(csv(options), content)).toMatchObject({ lines: [`{"id":1,"v":${settled}}`], warnings: [] })
  })

  it.each(['(20.25)', '20.25-', '$5', '#DIV/0!', 'Total'])(
    'keeps a column with %s as text, and says why',
    async (cell) => {
      const { rows, warnings } = await read(csv(), `v\n1.50\n${cell}\n`)
      expect(rows).toEqual([{ v: '1.50' }, { v: cell }])
      expect(warnings).toEqual([expect.stringContaining(cell)])
    },
  )

  it('is a bad record in a declared column', async () => {
    const { errors } = await read(csv(), 'a,b\n01/02/2026,1\n,"1,5"\n', { schema: { a: 'date', b: 'float64' } })
    expect(errors).toEqual([expect.stringContaining('--date-order'), expect.stringContaining('--decimal')])
  })

  it('refuses a header in an unknown code page, and bytes that the stated one lacks', async () => {
    await expect(read(csv(), iconv.encode('größe\n1\n', 'cp1252'))).rejects.toThrow(/in\/sample, line 1.*--encoding/)
    await expect(read(csv({ encoding: 'shift_jis' }), [0x61, 0x0a, 0x81])).rejects.toThrow(/not valid shift_jis/)
  })
})

describe('the top of a file', () => {
  it.each([
    ['a,a,,a_2,A\n1,2,3,4,5\n', [{ a: 1, a_3: 2, column_3: 3, a_2: 4, A: 5 }]],
    [
      '1,x\n2,y\n',
      [
        { column_1: 1, column_2: 'x' },
        { column_1: 2, column_2: 'y' },
      ],
    ],
    ['1,5;2,5\n', [{ column_1: 1.5, column_2: 2.5 }]],
    ['country,2025,2026\nPeru,1,2\n', [{ country: 'Peru', 2025: 1, 2026: 2 }]],
    [',name\n0,x\n', [{ column_1: 0, name: 'x' }]],
    ['tags\na|b|c\nd|e|f\n', [{ tags: 'a|b|c' }, { tags: 'd|e|f' }]],
    ['id,tags\n1,a;b;c\n', [{ id: 1, tags: 'a;b;c' }]],
    ['size,part\n5",pipe\n', [{ size: '5"', part: 'pipe' }]],
    [
      'a,b\nx,\n,\n',
      [
        { a: 'x', b: null },
        { a: null, b: null },
      ],
    ],
    ['', []],
  ])('of %j loses no record', async (content, rows) => {
    expect(await read(csv(), content)).toMatchObject({ rows, errors: [] })
  })

  it('takes `__proto__` for a name like any other', async () => {
    expect((await read(csv(), '__proto__\nx\n')).lines).toEqual(['{"__proto__":"x"}'])
  })

  it('names the columns of a file without records', async () => {
    expect(await read(csv(), 'a;b')).toMatchObject({ rows: [], types: { a: 'null', b: 'null' } })
  })

  it('takes the names of a file without a header from the schema', async () => {
    expect((await read(csv(), '1,x\n', { schema: { id: 'int8', name: 'string' } })).rows).toEqual([
      { id: 1, name: 'x' },
    ])
  })

  it('is reported', async () => {
    const { guesses } = await read(csv(), `\ufeffMy sales\n${withPrices('1,5', '2')}`)
    expect(guesses).toEqual({
      encoding: 'utf-8 with a byte-order mark',
      delimiter: '";"',
      header: 'line 2',
      'numbers in "price"': 'decimal comma',
      'warning about the title': expect.stringContaining('--skip-lines'),
    })
  })
})

it('fills ragged rows on request, but never drops a value', async () => {
  const { rows, raws } = await read(csv({ raggedRows: true }), 'a,b\n1\n2,3,,\n4,5,6\n')
  expect(rows).toEqual([
    { a: 1, b: null },
    { a: 2, b: 3 },
  ])
  expect(raws).toEqual(['4,5,6'])
})

it.each([
  ['a,b\tc\n1,x\t2\n', { 'a,b': '1,x', c: 2 }],
  ['a;b\n1;2\n', { a: 1, b: 2 }],
  ['name\nLee, Ann\n', { name: 'Lee, Ann' }],
])('reads %j as TSV by its tabs, if it has any', async (content, row) => {
  expect((await read(tsv(), content)).rows).toEqual([row])
})
