import fc from 'fast-check'
import { expect, it } from 'vitest'
import { BatchBuilder, ColumnBatch } from '../../src/records/batch.js'
import { groupRows } from '../../src/records/group-rows.js'
import { parseSchema } from '../../src/records/schema-text.js'

const schema = parseSchema({ text: 'string', id: 'int32' })

it('appends chosen rows and ranges with text of any length', () => {
  const text = fc.option(fc.tuple(fc.nat(140), fc.nat()).map(([length, seed]) => ''.padEnd(length, `${seed}`)))
  const rows = fc.array(fc.record({ text, id: fc.nat(9) }), { minLength: 2, maxLength: 20 })
  const property = fc.property(rows, fc.array(fc.nat()), (all, picks) => {
    const [batch, rest] = [ColumnBatch.fromRows(schema, all).slice(1), all.slice(1)]
    const chosen = picks.map((pick) => pick % rest.length)
    const builder = new BatchBuilder(schema)
    builder.appendBatch(batch, Int32Array.from(chosen))
    builder.appendBatch(batch)
    builder.appendBatch(batch, Int32Array.from(chosen))
    const taken = chosen.map((row) => rest[row])
    expect([...builder.view()]).toEqual([...taken, ...rest, ...taken])
  })
  fc.assert(property, { seed: 1, numRuns: 300 })
})

it('groups equal rows, whether or not they come together', () => {
  const row = fc.record({
    text: fc.constantFrom(null, '', 'a', 'aa', 'aaaa', 'aaaab', 'baaaa', 'aaaaa'),
    id: fc.constantFrom(null, 0, 1),
  })
  const rows = fc.array(fc.tuple(row, fc.nat(5))).map((runs) => runs.flatMap(([one, count]) => Array(count).fill(one)))
  const property = fc.property(rows, fc.subarray(['text', 'id'], { minLength: 1 }), (all, names) => {
    const keys = all.map((one) => JSON.stringify(names.map((name) => one[name])))
    const distinct = [...new Set(keys)]
    const { groupOfRow } = groupRows(ColumnBatch.fromRows(schema, all).select(names).columns, all.length)
    expect([...groupOfRow]).toEqual(keys.map((key) => distinct.indexOf(key)))
  })
  fc.assert(property, { seed: 1, numRuns: 1000 })
})
