import { isStorageError, StorageError } from '../base/errors.js'
import { RetryPolicy } from '../base/retry.js'
import type { Table, TableChange, TableContext, TableVersion } from './table.js'

// A request has its own tries. These are for losing a race, which is usual beside busy writers.
const RACES = { attempts: 60, firstDelay: '10 ms', maxDelay: '2 s', timeout: '20 d' }
const MAX_OUTAGES = 2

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
  let next: { readonly version: TableVersion; readonly change: TableChange | undefined } | undefined
  const look = async (): Promise<NonNullable<typeof next>> => {
    const version = await table.load()
    return { version, change: await plan(version) }
  }
  const tryOnce = async (): Promise<boolean> => {
    const { version, change } = await look()
    next = { version, change }
    if (change === undefined) return true
    version.checkWritable(change.operation)
    await version.commit(change).catch((error: unknown) => {
      if (!isStorageError(error, 'UNAVAILABLE', 'THROTTLED') || ++outages >= MAX_OUTAGES) throw error
    })
    next = await look()
    return next.change === undefined
  }
  let failure: { readonly error: unknown } | undefined
  await new RetryPolicy({ ...RACES, clock, ...(random && { random }) }).run(table.name, async () => {
    const isOver = await tryOnce().catch((error: unknown) => (failure = { error }))
    if (isOver) return
    const problem = 'other writers keep committing first'
    throw new StorageError({ code: 'THROTTLED', path: table.name, problem, remedy: 'Run again; nothing is lost' })
  })
  if (failure !== undefined) throw failure.error
  return next!.version
}
