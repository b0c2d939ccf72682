import { expect, it } from 'vitest'
import { oneByOne, takeGroup } from '../../src/sources/work-groups.js'

it('hands out small work in groups and large work alone, each piece once and in order', async () => {
  const sizes = [...Array(300).fill(10), 5e6, 5e6, 5e6, 10]
  const waiting = sizes.map((size, id) => ({ id, size }))
  const lengths = []
  const next = oneByOne(async () => {
    const group = await takeGroup(
      async () => waiting.shift() ?? null,
      ({ size }) => size,
    )
    lengths.push(group.length)
    return group
  })
  for (const id of sizes.keys()) expect((await next()).id).toBe(id)
  expect(await next()).toBeNull()
  expect(lengths).toEqual([256, 45, 1, 1, 1, 0])
  waiting.push({ id: 'later', size: 1 })
  expect((await next()).id).toBe('later')
})
