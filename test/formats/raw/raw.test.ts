import { expect, it } from 'vitest'
import { raw } from '../../../formats/raw/index.js'
import { inputOf, itKeepsTheContract, read, write } from '../text-support.js'

const pieces = Array.from({ length: 12 }, (_, index) => Uint8Array.of(0xff, 0xfe, index, 0x0a, 0))

itKeepsTheContract('raw pieces', { format: raw({ recordSize: 5 }), records: [...pieces, Uint8Array.of(1)] })

it.each([[[]], [[0xef, 0xbb, 0xbf, 0x0a, 0xff]]])('reads the file %j as one record, once', async (bytes) => {
  const { rows, results } = await read(raw(), bytes, { chunkBytes: 2 })
  expect(rows).toEqual([Uint8Array.from(bytes)])
  expect((await read(raw(), bytes, { position: results[0].position })).rows).toEqual([])
})

it('refuses a whole file past the record limit', async () => {
  const chunk = new Uint8Array(1 << 22)
  async function* open() {
    for (;;) yield chunk
  }
  await expect(read(raw(), { ...inputOf(''), open })).rejects.toThrow(/in\/sample.*--record-size/)
})

it('writes bytes, text and single columns, but no numbers', () => {
  expect([...write(raw(), [Uint8Array.of(1), 'é', { bytes: Uint8Array.of(2) }])]).toEqual([1, 0xc3, 0xa9, 2])
  expect(() => write(raw(), [5])).toThrow(/cannot be kept exactly as binary/)
})
