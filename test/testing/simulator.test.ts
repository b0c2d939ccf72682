import { describe, expect, it } from 'vitest'
import { csv } from '../../formats/csv/index.js'
import { jsonl } from '../../formats/jsonl/index.js'
import { StateLog } from '../../src/index.js'
import { readAll } from '../../src/io/files.js'
import { SimulationFailure, simulate } from '../../src/testing/index.js'
import { builtInCompressions, builtInFormats } from '../../src/testing/simulator/formats.js'
import { PLAIN } from '../../src/testing/simulator/scenario.js'
import { scenarioOf } from '../../src/testing/simulator/seeds.js'
import { runCli } from '../support/cli.js'
import { counting } from '../support/joining.js'

describe('the simulator', () => {
  it('finds no broken promise, although every kind of fault strikes', async () => {
    const { runs, faults } = await simulate({ seeds: 60 })
    expect(runs).toBe(60)
    expect(Object.keys(faults)).toHaveLength(14)
  })

  it('finds none either where small files are read together', async () => {
    const formats = [{ format: counting(jsonl()) }, { format: counting(csv()) }]
    const scenario = { runtime: 'embedded', inputFiles: 10, records: 20, inputCodec: undefined, quarantine: false }
    expect((await simulate({ seeds: 40, formats, scenario })).runs).toBe(40)
    for (const { format } of formats) expect(format.joinedFiles).toBeGreaterThan(20)
  })

  it.each([['a stopped job that had not reached a split without records', 15_867]])(
    'passes what it once failed: %s',
    async (_what, seed) => {
      expect((await simulate({ seed, formats: await builtInFormats() })).runs).toBe(1)
    },
  )

  it('meets each format and codec with each feature, and each feature with each other, in the seeds of CI', async () => {
    const [formats, codecs] = [await builtInFormats(), await builtInCompressions()]
    const features = ['compact', 'overwrite', 'quarantine', 'successFiles', 'shuffle', 'watch', 'parallel', 'crash']
    const pairs = new Set()
    for (let seed = 1; seed <= 2000; seed++) {
      const job = scenarioOf(seed)
      if (job.kind !== undefined) continue
      const crash = job.lives.flat().some(({ fault }) => fault === 'crash')
      const has = { ...job, crash, watch: job.input === 'watch', parallel: job.parallelism > 1 }
      const names = [formats[job.to % formats.length].format.name, codecs[job.outputCodec % codecs.length]?.name]
      const present = features.filter((feature) => has[feature])
      for (const a of [...names, ...present]) for (const b of present) pairs.add(`${a} ${b}`)
    }
    const all = [...formats.map(({ format }) => format.name), ...codecs.map(({ name }) => name), ...features]
    const missing = all.flatMap((a) => features.map((b) => `${a} ${b}`)).filter((pair) => !pairs.has(pair))
    expect(missing).toEqual(['overwrite watch', 'watch overwrite'])
  })

  it.each([
    ['compact and clean', { runtime: 'embedded', compactBeside: true, cleanBeside: 'impatient', rolling: 'rows' }],
    ['a table', { kind: 'table' }],
    ...['s3', 'gcs', 'azure'].map((objectStore) => [objectStore, { layer: 'store', objectStore }]),
  ])('repeats its trace with %s', async (_what, scenario) => {
    const options = { seeds: 3, scenario }
    expect(await simulate(options)).toEqual(await simulate(options))
  })

  it('gives the same trace for the same seed of a job on a queue', async () => {
    const options = { seeds: 4, scenario: { kind: 'bullmq', runtime: 'embedded', input: 'files', inputFiles: 4 } }
    expect(await simulate(options)).toEqual(await simulate(options))
  })

  it('gives the same trace for the same seed, also in another process', async () => {
    const options = { seed: 500, seeds: 12 }
    const [first, second] = [await simulate(options), await simulate(options)]
    const { stdout } = await runCli(['simulate', '--seed', '500', '--seeds', '12', '--json'])
    expect(second).toEqual(first)
    expect(JSON.parse(stdout)).toMatchObject(first)
    expect((await simulate({ seed: 501, seeds: 12 })).traceChecksum).not.toBe(first.traceChecksum)
  })
})

const changeWriter = (change) => ({
  change: {
    fileSystem: (fs) => ({
      ...fs,
      ...methodsOf(fs),
      writer: { ...methodsOf(fs.writer), canResume: true, ...change(fs) },
    }),
  },
})

function methodsOf(object) {
  const names = [...Object.getOwnPropertyNames(Object.getPrototypeOf(object)), ...Object.keys(object)]
  const methods = names.filter(
    (name) => name !== 'constructor' && !name.startsWith('__') && typeof object[name] === 'function',
  )
  return Object.fromEntries(methods.map((name) => [name, object[name].bind(object)]))
}

const changeDisk = (change) => ({
  change: { disk: (disk) => ({ ...disk, ...change(disk) }) },
  scenario: { layer: 'system-calls' },
})

/** A correct runtime with one writer, unless told to do its checkpoints in another way. */
function runtimeWith({ checkpoint = (steps) => steps.inOrder(), acceptDuplicates = false } = {}) {
  return async ({ source, sink, toOutput, fileSystem, stateFolder, random }) => {
    const log = await StateLog.takeOver({ fileSystem, folder: stateFolder, random }, (saved) => saved ?? { id: 0 })
    const guard = () => log.checkFence()
    const writer = await sink.createWriter({ id: 'only', restore: log.value.writer, guard, acceptDuplicates })
    const reader = source.createReader({ restore: log.value.source, random })
    let { id } = log.value
    const take = async () => {
      const state = { id: ++id, source: reader.snapshot(), writer: await writer.snapshot(id) }
      const steps = {
        store: (changes = {}) => log.append({ ...state, ...changes }),
        commit: () => writer.commit(id),
        previous: log.value,
      }
      await checkpoint({ ...steps, inOrder: () => steps.store().then(steps.commit) })
    }
    try {
      for await (const record of reader) {
        await writer.write(toOutput(record))
        if (record.id % 3 === 0) await take()
      }
      await writer.finish()
      await take()
    } finally {
      await writer.abort()
    }
  }
}

const BUGS = {
  'recovery keeps the bytes after the checkpoint': [
    /published twice|not whole/,
    changeWriter((fs) => ({
      async recover(handle, scratch) {
        const stream = await fs.writer.open(handle.target, scratch)
        await stream.write(await readAll(fs, await fs.stat(handle.staged)))
        return stream
      },
    })),
  ],
  'files are published before the checkpoint is durable': [
    /published twice|already has this name/,
    {
      runtime: runtimeWith({ checkpoint: ({ store, commit }) => commit().then(() => store()), acceptDuplicates: true }),
    },
  ],
  "the source's position is one checkpoint old": [
    /published twice/,
    {
      runtime: runtimeWith({
        checkpoint: ({ store, commit, previous }) => store({ source: previous.source }).then(commit),
      }),
    },
  ],
  "the writer's state is not stored": [
    /records are lost/,
    {
      runtime: runtimeWith({
        checkpoint: ({ store, commit }) => store({ writer: undefined }).then(commit),
        acceptDuplicates: true,
      }),
    },
  ],
  'folders are not synced': [/published twice|lost|missing/, changeDisk(() => ({ syncFolder: async () => {} }))],
  'files are not synced': [
    /damaged|not whole|changed after/,
    changeDisk((disk) => ({
      open: async (path, mode) => ({ ...(await disk.open(path, mode)), sync: async () => {} }),
    })),
  ],
  'a short write is taken for a whole one': [
    /damaged|not whole/,
    changeDisk((disk) => ({
      async open(path, mode) {
        const file = await disk.open(path, mode)
        return { ...file, write: (bytes, position) => file.write(bytes, position).then(() => bytes.length) }
      },
    })),
  ],
  'there is no fence, because every process sees only its own state files': [
    /no state to restore|has been committed|published twice|missing|is fenced although/,
    {
      change: {
        fileSystem(fs) {
          let newest = ''
          const isNewer = (path) => newest !== '' && path.includes('/jobs/') && path > newest
          return {
            ...methodsOf(fs),
            writer: fs.writer,
            async create(path, content) {
              if (path.includes('/jobs/')) await fs.delete(path)
              await fs.create(path, content)
              if (path.includes('/jobs/')) newest = path
            },
            async *list(folder, options) {
              for await (const file of fs.list(folder, options)) if (!isNewer(file.path)) yield file
            },
          }
        },
      },
    },
  ],
  'file names are used again after a restart': [
    /already has this name|would be named/,
    {
      change: { sink: (options) => ({ ...options, fileName: ({ index, extension }) => `part-${index}${extension}` }) },
    },
  ],
  'a commit cannot be repeated': [
    /no reason that was injected.*exists/,
    changeWriter((fs) => ({
      async commit(handle) {
        if (await fs.stat(handle.target)) throw new Error('the target exists')
        await fs.writer.commit(handle)
      },
    })),
  ],
  'a file is visible as soon as it is closed': [
    /published twice|missing or damaged/,
    changeWriter((fs) => ({
      async open(target, scratch) {
        const stream = await fs.writer.open(target, scratch)
        const closeForCommit = () =>
          stream.closeForCommit().then((handle) => fs.writer.commit(handle).then(() => handle))
        return { ...methodsOf(stream), bufferedBytes: 0, closeForCommit }
      },
    })),
  ],
  'clean-up does nothing': [/left behind/, changeWriter(() => ({ sweep: async () => [] }))],
  'clean-up ignores what checkpoints need': [
    /missing or damaged/,
    changeWriter((fs) => ({ sweep: (folder) => fs.writer.sweep(folder, []) })),
  ],
}

describe('a planted bug is caught', () => {
  const job = { ...PLAIN, to: 0, records: 14, memoryBytes: 200, checkpointMs: 10, buckets: 'none', rolling: 'rows' }

  it('but the runtime that some are planted in passes without one', async () => {
    expect(
      (await simulate({ runtime: runtimeWith(), scenario: { ...job, runtime: 'two-phase' }, seeds: 30 })).runs,
    ).toBe(30)
  })

  it.each(Object.entries(BUGS))('%s', async (_name, [symptom, bug]) => {
    const options = { ...bug, scenario: { ...job, ...(bug.runtime && { runtime: 'two-phase' }), ...bug.scenario } }
    const failure = await simulate({ ...options, seeds: 300 }).catch((error) => error)
    expect(failure).toBeInstanceOf(SimulationFailure)
    expect(failure.violation).toMatch(symptom)
    expect(failure.message).toMatch(
      new RegExp(`^Seed ${failure.seed} fails.*Shrunk to.*process 1 +starts.*Replay: .*seed: ${failure.seed}`, 's'),
    )
    await expect(simulate({ ...options, seed: failure.seed })).rejects.toMatchObject({ message: failure.message })
  })
})
