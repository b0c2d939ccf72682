import { isStorageError, StorageError } from '../base/errors.js'
import { RetryPolicy } from '../base/retry.js'
import type { Table, TableChange, TableContext, TableVersion } from './table.js'

// A request has its own tries. These are for losing a race, which is usual beside busy writers.
const RACES = { attempts: 60, firstDelay: '10 ms', maxDelay: '2 s', timeout: '20 d' }
const MAX_OUTAGES = 2
const MAX_OVERTAKINGS = 10

/** Uses the newest version, and a newer one if another writer's upkeep deletes the files of that one meanwhile. */
export async function withNewest<Result>(
  table: Table,
  use: (version: TableVersion) => Promise<Result>,
): Promise<Result> {
  for (let overtakings = 0; ; overtakings++) {
    const version = await table.load()
    try {
      return await use(version)
    } catch (error) {
      const isGone = isStorageError(error, 'NOT_FOUND', 'FILE_CHANGED')
      if (!isGone || overtakings >= MAX_OVERTAKINGS || (await table.load()) === version) throw error
    }
  }
}

/**
 * Commits until the table itself shows that nothing is left to do, and returns that version. `plan` sees each version
 * that a try builds on, and gives undefined for that. So a lost answer, a resend and a rival all end the same way.
 */
export async function commitUntilDone(
  table: Table,
  { clock, random }: TableContext,
  plan: (version: TableVersion) => Promise<TableChange | undefined> | TableChange | undefined,
): Promise<TableVersion> {
  let outages = 0
  let finished: TableVersion | undefined
  const look = async (version: TableVersion): Promise<TableChange | undefined> => {
    const change = await plan(version)
    if (change === undefined) finished = version
    return change
  }
  const tryOnce = async (): Promise<boolean> => {
    await withNewest(table, async (version) => {
      const change = await look(version)
      if (change === undefined) return
      version.checkWritable(change.operation)
      await version.commit(change).catch((error: unknown) => {
        if (!isStorageError(error, 'UNAVAILABLE', 'THROTTLED') || ++outages >= MAX_OUTAGES) throw error
      })
    })
    return finished !== undefined || (await withNewest(table, look)) === undefined
  }
  let failure: { readonly error: unknown } | undefined
  await new RetryPolicy({ ...RACES, clock, ...(random && { random }) }).run(table.name, async () => {
    const isOver = await tryOnce().catch((error: unknown) => (failure = { error }))
    if (isOver) return
    const problem = 'other writers keep committing first'
    throw new StorageError({ code: 'THROTTLED', path: table.name, problem, remedy: 'Run again; nothing is lost' })
  })
  if (failure !== undefined) throw failure.error
  return finished!
}
