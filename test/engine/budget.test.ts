import { expect, it } from 'vitest'
import { planBudget } from '../../src/engine/budget.js'

it('allows fewer threads in a small budget', () => {
  expect(['256 MiB', '512 MiB', '4 GiB'].map((memory) => planBudget(memory, 8, true).lanes)).toEqual([1, 3, 8])
})

it('sets memory aside for the uploads to a store', () => {
  const [local, remote] = ['/data', 's3://lake/events'].map((path) => planBudget('512 MiB', 2, true, path))
  const inFlightBytes = 32 * 2 ** 20
  expect(local.writerBytes - remote.writerBytes).toBeGreaterThanOrEqual(inFlightBytes)
})
