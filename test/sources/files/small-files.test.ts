import fc from 'fast-check'
import { describe, expect, it } from 'vitest'
import { csv, tsv } from '../../../formats/csv/index.js'
import { jsonl } from '../../../formats/jsonl/index.js'
import { byFields, FileSink, FileSource, run } from '../../../src/index.js'
import { readAll } from '../../../src/io/files.js'
import { alone, counting } from '../../support/joining.js'
import { collect, IN, lines, memoryWith, OUT, published, publishedIds, put, range } from '../../support/memory.js'

const nameOf = (index) => String(index).padStart(4, '0')
const numbered = (contents, pathOf = nameOf) => Object.fromEntries(contents.map((text, index) => [pathOf(index), text]))
const tenOfTwo = () => numbered(range(0, 10).map((file) => lines([{ id: file * 2 }, { id: file * 2 + 1 }])))

function copy(fileSystem, format, { source = {}, sink = {}, ...job } = {}) {
  return run({
    source: new FileSource({ paths: IN, fileSystem, format, ...source }),
    sink: new FileSink({ path: OUT, fileSystem, format: 'jsonl', ...sink }),
    parallelism: 1,
    onEvent: () => {},
    ...job,
  })
}

/** All that a user can see of a job. */
async function outcome(files, format, options = {}) {
  const fileSystem = await memoryWith(files)
  const warnings = []
  const onEvent = (event) => event.kind === 'warning' && warnings.push(event.message)
  const ended = await copy(fileSystem, format, { onBadRecord: 'quarantine', onEvent, ...options }).then(
    ({ records, badRecords, filesRead, bytesRead }) => [records, badRecords, filesRead, bytesRead],
    (error) => error.message,
  )
  if (typeof ended === 'string') return { ended }
  const listed = (await fileSystem.stat(`${OUT}/_rejected`)) ? await collect(fileSystem.list(`${OUT}/_rejected`)) : []
  const rejected = await Promise.all(listed.map(async (file) => String(await readAll(fileSystem, file))))
  const texts = {}
  for (const [path, text] of Object.entries(await published(fileSystem))) {
    const folder = path.replace(/[^/]*$/, '')
    texts[folder] = (texts[folder] ?? '') + text
  }
  return { ended, warnings, texts, rejected: rejected.join('').split('\n').sort() }
}

const mostly = (usual, ...odd) => fc.oneof({ arbitrary: usual, weight: 40 }, fc.constantFrom(...odd))
const fileOf = (head, line) =>
  fc
    .tuple(
      mostly(fc.constant('utf8'), 'utf16le', 'latin1'),
      mostly(fc.constant(''), '\ufeff', '\n', ' '),
      head,
      fc.array(line, { maxLength: 4 }),
      fc.constantFrom('\n', '\n', '\r\n', '\r'),
      fc.constantFrom(0, 1, 1, 1, 2),
    )
    .map(([charset, start, first, rest, ending, lastEndings]) =>
      Buffer.from(start + [...first, ...rest].join(ending) + ending.repeat(lastEndings), charset),
    )
const jobs = fc.constantFrom(
  {},
  { onBadRecord: 'fail' },
  { source: { where: 'id > 2' } },
  { source: { columns: ['note', 'id'] } },
  { source: { schema: { id: 'int8' } } },
  { sink: { buckets: byFields(['note']) } },
  { sink: { schema: { id: 'uint8' } } },
  { transform: (row) => (row.id === 3 ? { id: '\ud800' } : row) },
)

async function holdEqual(format, file, numRuns) {
  const joining = counting(format)
  const files = fc.array(file, { minLength: 4, maxLength: 16 })
  const property = fc.asyncProperty(files, jobs, fc.boolean(), async (contents, options, isPartitioned) => {
    const all = numbered(contents, (index) => (isPartitioned ? `day=${index >> 3}/` : '') + nameOf(index))
    expect(await outcome(all, joining, options)).toEqual(await outcome(all, alone(format), options))
  })
  await fc.assert(property, { seed: 1, numRuns })
  expect(joining.joinedFiles).toBeGreaterThan(numRuns / 2)
}

describe('small files that are read together', () => {
  const id = fc.integer({ min: -1, max: 9 })

  it('give what they give one by one, as JSON Lines', async () => {
    const record = fc.record({
      id: mostly(id, 1.5, 300, 'x', null, [1]),
      note: mostly(fc.constantFrom('a', 'é', 'b c', null), 7, '', { deep: true }, '2026-01-01'),
      late: mostly(fc.constant(undefined), 1, 'text'),
    })
    const line = mostly(record.map(JSON.stringify), '', '{"id":', '1}', '7', '{"id":1}{"id":2}', '{"note":"open', '{}')
    await holdEqual(jsonl(), fileOf(fc.constant([]), line), 80)
  })

  it.each([
    [csv(), ','],
    [csv(), ';'],
    [tsv(), '\t'],
  ])('give what they give one by one, as $name with %#', async (format, delimiter) => {
    const odd = [
      '',
      'NA',
      '007',
      '1.5',
      '1,5',
      '"1,234"',
      ' 3',
      '300',
      'id',
      'true',
      '01/02/2026',
      '$5',
      '#',
      '"',
      'a\tb',
    ]
    const fields = fc.tuple(
      mostly(id, ...odd),
      mostly(fc.constantFrom('a', 'é', '"b,c"', '"x\ny"', ''), ...odd, 'note', 'a;b', 'a|b', "'q'", 'a\\"b'),
    )
    const line = mostly(fields, [], [1], [1, 2, 3], ['', ''], ['Total', ''], ['---', '---'], ['id', 'note'])
    const head = mostly(
      fc.constant(['id', 'note']),
      ['note', 'id'],
      ['id'],
      ['id', 'note', 'more'],
      ['sep=', ''],
      [1, 2],
    )
    const print = (cells) => cells.join(delimiter)
    await holdEqual(
      format,
      fileOf(
        head.map((cells) => [print(cells)]),
        line.map(print),
      ),
      60,
    )
  })

  it('still give the warning that one of them deserves', async () => {
    const files = numbered(range(0, 10).map((id) => `id,note\n${id},a\n`))
    files['0007'] = Buffer.from('A title\n\nid,note\n7,a\n8,b\n')
    const joined = await outcome(files, csv())
    expect(joined.warnings).not.toEqual([])
    expect(joined).toEqual(await outcome(files, alone(csv())))
  })

  it('are joined in a job with no options', async () => {
    const [fileSystem, format] = [await memoryWith(tenOfTwo()), counting(jsonl())]
    await copy(fileSystem, format)
    expect([format.joinedFiles, await publishedIds(fileSystem)]).toEqual([9, range(0, 20)])
    await put(fileSystem, 'later', lines([{ id: 20 }]))
    await copy(fileSystem, format)
    expect(await publishedIds(fileSystem)).toEqual(range(0, 21))
  })

  it('never bypass a readStream that replaces ours', async () => {
    const [ours, paths] = [jsonl(), []]
    const readStream = (input, request) => paths.push(input.path) && ours.readStream(input, request)
    await copy(await memoryWith(tenOfTwo()), { ...ours, readStream })
    expect(paths).toEqual(range(0, 10).map((index) => `${IN}/${nameOf(index)}`))
  })

  it('leave out one that has vanished, and take one that has changed as it is now', async () => {
    const fileSystem = await memoryWith(tenOfTwo())
    const open = fileSystem.open.bind(fileSystem)
    let spoiled = null
    fileSystem.open = async (file, options) => {
      if (file.path.startsWith(IN)) {
        spoiled ??= fileSystem.delete(`${IN}/0004`).then(() => put(fileSystem, '0007', lines([{ id: 777 }])))
        await spoiled
      }
      return open(file, options)
    }
    await copy(fileSystem, jsonl(), { source: { onMissingFile: 'skip' } })
    await copy(fileSystem, jsonl(), { source: { onMissingFile: 'skip' } })
    expect(await publishedIds(fileSystem)).toEqual([...range(0, 8), ...range(10, 14), ...range(16, 20), 777])
  })
})
