import { mkdirSync, readFileSync, writeFileSync } from 'node:fs'
import { describe, expect, it } from 'vitest'
import { loadBlockCodec } from '../../formats/compression/blocks.js'
import { xz } from '../../formats/compression/index.js'
import { openZip } from '../../formats/compression/zip.js'
import { inputFile } from '../formats/bulk-support.js'
import { compress, decompress, join, lines, noise, WRITERS } from '../formats/compression/support.js'
import { tempFolder } from '../support/temp.js'
import { runHadoopTool } from './support/orc-hadoop.js'
import { readerPython, runTool } from './support/tools.mjs'

const READERS = { ...WRITERS, xz: xz() }
const farRepeat = Buffer.concat([noise(40_000, 2), noise(40_000, 2), noise(20_000, 3), noise(20_000, 3)])
const blocks = [
  lines(50_000),
  noise(300_000),
  Buffer.alloc(1_200_000),
  Buffer.from('ab'.repeat(50_000)),
  farRepeat,
  Buffer.from('x'),
]
const content = Buffer.concat(blocks)
const pipe = (command, input) =>
  runTool(command.split(' ')[0], command.split(' ').slice(1), { input: Buffer.from(input), encoding: 'buffer' })

describe('files that we write, resumed after each block', () => {
  it.each(['gzip', 'zstd', 'bzip2', 'lzop'])('are read by the %s tool, also when empty', async (name) => {
    expect(pipe(`${name} -dc`, await compress(WRITERS[name], ...blocks)).equals(content)).toBe(true)
    expect(pipe(`${name} -dc`, await compress(WRITERS[name]))).toHaveLength(0)
  })

  it('are read by pyarrow and by Hadoop', async () => {
    const folder = tempFolder()
    const paths = Object.values(WRITERS).map((codec) => `${folder}/data${codec.extension}`)
    for (const [index, codec] of Object.values(WRITERS).entries())
      writeFileSync(paths[index], await compress(codec, ...blocks))
    for (const extension of ['.gz', '.zst', '.bz2']) {
      const script = 'import pyarrow, sys; sys.stdout.buffer.write(pyarrow.input_stream(sys.argv[1]).read())'
      const read = runTool(readerPython(), ['-c', script, `${folder}/data${extension}`], { encoding: 'buffer' })
      expect(read.equals(content), extension).toBe(true)
    }
    runHadoopTool('decompress', ...paths)
    for (const path of paths) expect(readFileSync(`${path}.out`).equals(content), path).toBe(true)
  })
})

describe('files that other tools write', () => {
  const commands = [
    'gzip -9',
    'bzip2 -1',
    'bzip2 -9',
    'xz -1',
    'xz -0 -C crc32 -T2 --block-size=300000',
    'xz -0 -C none',
  ]
  it.each([...commands, 'zstd -9', 'zstd --long=27 --no-check', 'lzop -1', 'lzop -7 --crc32', 'lzop -F'])(
    'are read whole, in a row, and never short: %s',
    async (command) => {
      const codec = READERS[command.split(' ')[0]]
      const [packed, empty] = [pipe(`${command} -c`, content), pipe(`${command} -c`, '')]
      const read = await decompress(codec, Buffer.concat([packed, empty, packed]), 50_001)
      expect(read.equals(Buffer.concat([content, content]))).toBe(true)
      for (const length of [packed.length >> 1, packed.length - 1]) {
        await expect(decompress(codec, packed.subarray(0, length))).rejects.toThrow(/^data\/sample: .*cut short/)
      }
    },
  )

  it('are read when Hadoop wrote them', async () => {
    const folder = tempFolder()
    writeFileSync(`${folder}/data`, content)
    runHadoopTool('compress', ...Object.values(WRITERS).map((codec) => `${folder}/data${codec.extension}`))
    for (const codec of Object.values(WRITERS)) {
      expect(
        (await decompress(codec, readFileSync(`${folder}/data${codec.extension}`))).equals(content),
        codec.name,
      ).toBe(true)
    }
  })

  it('are refused with the reason when they use what we lack', async () => {
    await expect(decompress(xz(), pipe('xz -c -C sha256', 'a'))).rejects.toThrow(/SHA-256/)
    await expect(decompress(WRITERS.zstd, pipe('zstd -c --long=30', content))).rejects.toThrow(/--long=27/)
    await expect(decompress(WRITERS.lzop, pipe('lzop -c --filter=2', 'a'))).rejects.toThrow(/filter/)
  })

  it('include raw blocks from pyarrow', async () => {
    for (const [ours, theirs] of [
      ['lz4', 'lz4_raw'],
      ['snappy', 'snappy'],
      ['brotli', 'brotli'],
      ['zstd', 'zstd'],
    ]) {
      const script = `import pyarrow, sys; sys.stdout.buffer.write(pyarrow.compress(sys.stdin.buffer.read(), '${theirs}'))`
      const packed = runTool(readerPython(), ['-c', script], { input: content, encoding: 'buffer' })
      expect(content.equals((await loadBlockCodec(ours)).decompress(packed, content.length)), ours).toBe(true)
    }
  })
})

describe('archives of the zip tool', () => {
  async function zip(flags) {
    const folder = tempFolder()
    mkdirSync(`${folder}/días`)
    writeFileSync(`${folder}/días/a.csv`, content)
    writeFileSync(`${folder}/empty`, '')
    const toPipe = flags.at(-1) === '-'
    const piped = runTool('zip', ['-q', '-r', ...flags, ...(toPipe ? [] : ['out.zip']), 'días', 'empty'], {
      cwd: folder,
      encoding: 'buffer',
    })
    return openZip(inputFile(toPipe ? piped : readFileSync(`${folder}/out.zip`)))
  }

  it.each(['-9', '-0', '-fz', '-Z bzip2', '-'])('are read: zip %s', async (flags) => {
    const entries = await zip(flags.split(' '))
    expect(entries.map((entry) => entry.name)).toEqual(['días/a.csv', 'empty'])
    expect((await join(entries[0].open())).equals(content)).toBe(true)
    expect(await join(entries[1].open())).toHaveLength(0)
  })

  it('are refused when encrypted', async () => {
    const [entry] = await zip(['-P', 'test'])
    await expect(join(entry.open())).rejects.toThrow(/"días\/a.csv" is encrypted/)
  })
})
