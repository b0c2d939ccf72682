import { readFileSync, writeFileSync } from 'node:fs'
import { describe, expect, it } from 'vitest'
import { sequence } from '../../formats/sequence/index.js'
import { readRows, writeRows } from '../formats/bulk-support.js'
import { tempFolder } from '../support/temp.js'
import { runHadoopTool } from './support/orc-hadoop.js'

const long = (value) => (Number.isSafeInteger(Number(value)) ? Number(value) : value)

/** What `HadoopTool` writes in a row, where `n` is the row less 200. */
const SAMPLES = {
  Null: () => null,
  Boolean: (n) => n % 2 === 0,
  Byte: (n) => (n << 24) >> 24,
  Short: (n) => n,
  Int: (n) => n * 65_537,
  VInt: (n) => n * 65_537,
  Long: (_n, row) => -(2n ** 63n) + BigInt(row),
  VLong: (n, row) => long(BigInt.asIntN(64, BigInt(n) << BigInt(row % 64))),
  Float: (n) => n / 4,
  Double: (n) => n / 10,
  Bytes: (n) => Uint8Array.of(n, 0),
  Text: (_n, row) => 'é'.repeat(row % 500),
}

const sampleRows = (key, value, length) =>
  Array.from({ length }, (_, row) => ({ key: SAMPLES[key](row - 200, row), value: SAMPLES[value](row - 200, row) }))

/** Hadoop's zstd codec needs a native library, so the header is made to name the one in Java. */
function withJavaZstd(content) {
  const text = (name) => `${String.fromCharCode(name.length)}${name}`
  const [native, java] = ['org.apache.hadoop.io.compress.ZStandardCodec', 'io.airlift.compress.zstd.ZstdCodec']
  return Buffer.from(
    content.toString('latin1').replace(text(native), () => text(java)),
    'latin1',
  )
}

describe('SequenceFiles', () => {
  it('that Hadoop writes are read, in splits', async () => {
    const codecs = ['deflate', 'gz', 'snappy', 'lz4', 'zst', 'lzo_deflate']
    const names = [
      // Hadoop's bzip2 takes half a minute for a block of this repetitive text.
      'Null-Long-BLOCK-bz2',
      'Long-Text-RECORD-bz2',
      'Int-Null-RECORD-bz2',
      ...Object.keys(SAMPLES).map((name) => `${name}-${name}-NONE-deflate`),
      ...codecs.flatMap((codec) => [
        `Long-Text-RECORD-${codec}`,
        `Null-Text-BLOCK-${codec}`,
        `Int-Null-RECORD-${codec}`,
      ]),
    ]
    const folder = tempFolder()
    runHadoopTool('write', ...names.map((name) => `${folder}/${name}`))
    for (const name of names) {
      const [key, value, type] = name.split('-')
      const content = readFileSync(`${folder}/${name}`)
      const middle = content.length >> 1
      const rows = [
        ...(await readRows(sequence(), content, { end: middle })),
        ...(await readRows(sequence(), content, { start: middle })),
      ]
      expect(rows, name).toEqual(sampleRows(key, value, type === 'RECORD' ? 10 : 3000))
    }
  })

  it('that we write are read by Hadoop, in splits', async () => {
    const folder = tempFolder()
    const files = []
    const add = async (options, schema, groups, pairs) => {
      const path = `${folder}/${files.length}.seq`
      writeFileSync(
        path,
        withJavaZstd(await writeRows(sequence({ ...options, metadata: { owner: 'São' } }), schema, ...groups)),
      )
      files.push({ path, pairs, label: JSON.stringify([options, schema]) })
    }
    for (const compression of ['none', 'deflate', 'gzip', 'bzip2', 'snappy', 'zstd']) {
      for (const compressionType of ['block', 'record']) {
        const rows = sampleRows('Long', 'Text', compressionType === 'block' ? 2000 : 60)
        const pairs = rows.map(({ key, value }) => [String(key), value])
        await add(
          { compression, compressionType },
          { key: 'int64', value: 'string' },
          [rows.slice(0, 9), rows.slice(9, -20), rows.slice(-20)],
          pairs,
        )
        await add({ compression, compressionType }, { key: 'int32' }, [[{ key: -1 }]], [['-1', '(null)']])
      }
    }
    await add(
      {},
      { key: 'boolean', value: 'binary' },
      [[{ key: true, value: Uint8Array.of(0, 255) }]],
      [['true', '00 ff']],
    )
    await add({}, { key: 'int8', value: 'int16' }, [[{ key: -3, value: -300 }]], [['-3', '-300']])
    await add({}, { key: 'float32', value: 'float64' }, [[{ key: 0.25, value: -0.1 }]], [['0.25', '-0.1']])
    await add(
      {},
      { id: 'int64', day: 'date' },
      [[{ id: 9007199254740993n }]],
      [['(null)', '{"id":9007199254740993,"day":null}']],
    )
    await add({}, { key: 'string', value: 'string' }, [], [])
    const results = runHadoopTool('read', ...files.map((file) => file.path))
    for (const [index, { pairs, label }] of files.entries()) {
      expect(results[index], label).toMatchObject({ pairs, metadata: { owner: 'São' } })
    }
  })
})
