import { describe, expect, it } from 'vitest'
import {
  blockSplitting,
  FileSource,
  localityAwareAssigner,
  simpleAssigner,
  sizeBalancedAssigner,
  wholeFolders,
} from '../../../src/index.js'
import { injectFaults } from '../../../src/testing/index.js'
import { collect, IN, lines, memoryWith, range } from '../../support/memory.js'

const NAMES = [
  'a.csv',
  'b.jsonl',
  '2025/c.csv',
  '2026/d.csv',
  '2026/q/e.csv',
  '2026/_tmp/f.csv',
  '.g.csv',
  '_SUCCESS',
  'x [1]/h.csv',
]

async function splitsOf(options, coordinatorOptions = {}) {
  const coordinator = new FileSource(options).createCoordinator(coordinatorOptions)
  const splits = []
  for (let split = await coordinator.nextSplit({ id: 'r' }); split; split = await coordinator.nextSplit({ id: 'r' }))
    splits.push(split)
  return splits
}

describe('finding files', () => {
  it.each([
    ['a folder', { paths: IN }, 'cdeabh'],
    ['a glob', { paths: `${IN}/*.csv` }, 'a'],
    ['a deep glob', { paths: `${IN}/**/*.csv` }, 'cdeah'],
    ['a glob that matches folders', { paths: `${IN}/202[6-9]` }, 'de'],
    ['braces', { paths: `${IN}/{2025,2026/q}/*.csv` }, 'ce'],
    ['a name that only looks like a glob', { paths: [`${IN}/x [1]/*.csv`, `${IN}/x [1]`] }, 'h'],
    ['paths that overlap', { paths: [`${IN}/2026/q`, `${IN}/2026`, `${IN}/2026/d.csv`] }, 'ed'],
    ['a hidden folder that is named', { paths: `${IN}/2026/_tmp` }, 'f'],
    ['a glob filter', { paths: IN, filter: '*.jsonl' }, 'b'],
    ['a regular expression', { paths: IN, filter: /^2026\//g }, 'de'],
    ['a function', { paths: IN, filter: (file) => file.path.endsWith('c.csv') }, 'c'],
    ['whole folders', { paths: IN, enumerator: wholeFolders(/^2026$/) }, 'de'],
  ])('by %s', async (_name, options, expected) => {
    const fileSystem = await memoryWith(Object.fromEntries(NAMES.map((name) => [name, 'x'])))
    expect(
      (await splitsOf({ ...options, fileSystem })).map(({ file }) => /(\w)\.\w+$/.exec(file.path)[1]).join(''),
    ).toBe(expected)
  })

  it('says when a path or a glob names nothing', async () => {
    const fileSystem = await memoryWith({ 'a.csv': 'x' })
    await expect(splitsOf({ paths: `${IN}/b.csv`, fileSystem })).rejects.toThrow(/b.csv: no such file/)
    await expect(splitsOf({ paths: `${IN}/*.tsv`, fileSystem })).rejects.toThrow(/no file matches/)
  })

  it('gives the first record before the listing ends', async () => {
    const inner = await memoryWith({ '0.jsonl': '{"id":1}\n' })
    const file = await inner.stat(`${IN}/0.jsonl`)
    let listed = 0
    const fileSystem = {
      ...injectFaults(inner),
      async *list() {
        for (; listed < 100_000; listed++) yield { ...file, path: `${IN}/${listed}.jsonl` }
      },
    }
    expect((await new FileSource({ paths: IN, fileSystem })[Symbol.asyncIterator]().next()).value).toEqual({ id: 1 })
    expect(listed).toBeLessThanOrEqual(1000)
  })

  it("takes the user's own files and ranges", async () => {
    const fileSystem = await memoryWith({ 'a.jsonl': lines(range(0, 9).map((id) => ({ id }))) })
    async function* enumerator() {
      yield { file: await fileSystem.stat(`${IN}/a.jsonl`), ranges: [{ start: 40 }, { start: 0, end: 40 }] }
    }
    expect((await collect(new FileSource({ paths: [], fileSystem, enumerator }))).map(({ id }) => id)).toEqual([
      5, 6, 7, 8, 0, 1, 2, 3, 4,
    ])
  })
})

describe('block splitting', () => {
  it('gives the wanted number of splits, and cuts no quoted line break', async () => {
    const records = range(0, 300).map((id) => ({ id, note: `line\n${id},"x"\n` }))
    const fileSystem = await memoryWith({
      'a.csv': `id,note\n${records.map(({ id, note }) => `${id},"${note.replaceAll('"', '""')}"\n`).join('')}`,
    })
    const options = { paths: IN, fileSystem, enumerator: blockSplitting({ splits: 37 }) }
    expect((await splitsOf(options)).length).toSatisfy((count) => count >= 37 && count <= 39)
    expect(await collect(new FileSource(options))).toEqual(records)
  })

  it("cuts at the store's blocks, and leaves compressed files whole", async () => {
    const blockLocations = async () =>
      [0, 1].map((block) => ({ offsetBytes: block * 60, lengthBytes: 60, hosts: [`h${block}`] }))
    const fileSystem = {
      ...injectFaults(await memoryWith({ 'a.csv': 'x'.repeat(120), 'b.csv.gz': 'x'.repeat(120) })),
      blockLocations,
    }
    const splits = await splitsOf({ paths: IN, fileSystem, enumerator: blockSplitting(), assigner: simpleAssigner })
    expect(splits.map(({ start, end, hosts }) => [start, end, hosts])).toEqual([
      [0, 60, ['h0']],
      [60, null, ['h1']],
      [0, null, ['h0', 'h1']],
    ])
  })
})

describe('assigning splits', () => {
  const split = (id, hosts = [], sizeBytes = 1) => ({ id, hosts, start: 0, end: null, file: { sizeBytes } })

  it('gives local splits first, whatever the spelling of the host', () => {
    const assigner = localityAwareAssigner()
    assigner.add([split('far', ['other']), split('ip', ['10.0.0.2:9866']), split('near', ['NODE1.example.com:9866'])])
    expect(assigner.next({ id: 'a', host: 'node1.local' }).id).toBe('near')
    expect(assigner.next({ id: 'b', host: '10.0.0.2' }).id).toBe('ip')
    expect([assigner.next({ id: 'b', host: '10.0.0.3' }).id, assigner.next({ id: 'b' })]).toEqual(['far', undefined])
  })

  it('takes remote splits so that other hosts keep their local work', () => {
    const assigner = localityAwareAssigner()
    assigner.add([
      split('a1', ['a']),
      split('a2', ['a']),
      ...[1, 2, 3, 4].map((n) => split(`b${n}`, ['b'])),
      split('idle', ['z']),
    ])
    for (const host of 'ab') assigner.next({ id: host, host })
    expect([1, 2, 3].map(() => assigner.next({ id: 'c', host: 'c' }).id)).toEqual(['idle', 'b2', 'b3'])
  })

  it('gives the largest first when balancing by size', () => {
    const assigner = sizeBalancedAssigner()
    assigner.add([split('small', [], 1), split('large', [], 9), split('middle', [], 5)])
    expect([1, 2, 3].map(() => assigner.next({ id: 'a' }).id)).toEqual(['large', 'middle', 'small'])
  })

  it("hands a failed reader's split to another, from where it was last reported", async () => {
    const fileSystem = await memoryWith({
      'a.jsonl': lines(range(0, 60_000).map((id) => ({ id, text: 'x'.repeat(30) }))),
    })
    const source = new FileSource({ paths: IN, fileSystem })
    const coordinator = source.createCoordinator({ readers: 2 })
    const ids = []
    for await (const { batch, progress } of source
      .createSplitReader()
      .read(await coordinator.nextSplit({ id: 'failing' }))) {
      ids.push(...Array.from(batch, ({ id }) => id))
      coordinator.report({ splits: [progress] })
      break
    }
    expect(ids.length).toBeLessThan(60_000)
    expect(await coordinator.nextSplit({ id: 'other' })).toBeUndefined()
    coordinator.readerFailed('failing')
    for await (const { batch } of source.createSplitReader().read(await coordinator.nextSplit({ id: 'other' })))
      for (const { id } of batch) ids.push(id)
    expect(ids).toEqual(range(0, 60_000))
  })
})
