import fc from 'fast-check'
import { expect, it } from 'vitest'
import { ColumnBatch } from '../../src/records/batch.js'
import { readValue } from '../../src/records/read-value.js'
import { castTextToTimestamps } from '../../src/records/text-timestamps.js'

const columnOf = (type, values) =>
  ColumnBatch.fromRows(
    { fields: [{ name: 'at', type, nullable: true }] },
    values.map((at) => ({ at })),
  ).columns[0]
const valuesOf = (column) => Array.from({ length: column.length }, (_, row) => readValue(column, row))

const text = fc
  .tuple(
    fc.date({ min: new Date('1600-01-01'), max: new Date('2300-01-01'), noInvalidDate: true }),
    fc.stringMatching(/^(?:\.\d{0,4}0{0,7})?$/),
    fc.option(fc.tuple(fc.nat(24), fc.constantFrom(...'0369 -:.TZx')), { freq: 2 }),
  )
  .map(([date, fraction, typo]) => {
    const letters = [...date.toISOString().slice(0, 19), ...fraction]
    if (typo) letters[typo[0]] = typo[1]
    return letters.join('')
  })

it('gives what the general conversion gives, or leaves the column to it', () => {
  let taken = 0
  const texts = fc.array(fc.option(text), { minLength: 1, maxLength: 2 })
  const property = fc.property(
    texts,
    fc.constantFrom('ms', 'us', 'ns'),
    fc.boolean(),
    fc.nat(9),
    (all, unit, utc, odd) => {
      const type = { kind: 'timestamp', unit, utc }
      const values = all.map((each) => each && each + (utc === odd > 0 ? 'Z' : ''))
      const fast = castTextToTimestamps(columnOf({ kind: 'string' }, values), type)
      if (fast === undefined) return
      taken++
      expect(valuesOf(fast)).toEqual(valuesOf(columnOf(type, values)))
    },
  )
  fc.assert(property, { seed: 1, numRuns: 10_000 })
  expect(taken).toBeGreaterThan(1000)
})
