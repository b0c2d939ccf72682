import fc from 'fast-check'
import { expect, it } from 'vitest'
import { BatchBuilder, ColumnBatch } from '../../src/records/batch.js'
import { groupRows } from '../../src/records/group-rows.js'
import { parseSchema } from '../../src/records/schema-text.js'
import { presentValue } from '../formats/text-arbitraries.js'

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

it('picks many rows at once as it picks each alone', () => {
  const wide = parseSchema({ text: 'string', a: 'int8', b: 'uint16', c: 'float32', d: 'int64', e: 'boolean' })
  const row = fc.record(Object.fromEntries(wide.fields.map(({ name, type }) => [name, fc.option(presentValue(type))])))
  const rows = fc.array(row, { minLength: 2, maxLength: 30 })
  const picks = fc.array(fc.nat(), { minLength: 128, maxLength: 200 })
  // The longest makes the picked text more than the kernel has room for.
  const property = fc.property(rows, picks, fc.constantFrom(0, 0, 17, 30_000), (all, numbers, length) => {
    const batch = ColumnBatch.fromRows(wide, [...all, { text: 'x'.repeat(length) }]).slice(1)
    const chosen = numbers.map((number) => (length > 17 && number % 8 ? batch.length - 1 : number % batch.length))
    const [together, alone] = [new BatchBuilder(wide), new BatchBuilder(wide)]
    for (const _ of [1, 2]) {
      together.appendBatch(batch, Int32Array.from(chosen))
      for (const one of chosen) alone.appendBatch(batch, Int32Array.of(one))
    }
    expect([...together.view()]).toEqual([...alone.view()])
  })
  fc.assert(property, { seed: 1, numRuns: 40 })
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
