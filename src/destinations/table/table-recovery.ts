// Compares a committer's restored state with the table, to find what is left to commit.

import { StateError } from '../../base/errors.js'
import { type Marker, ownerKeyOf, type TableVersion } from '../../tables/table.js'
import { type Overwriting, type Plan, pathsOf, type TableState } from './table-state.js'

export interface Restart {
  readonly table: string
  readonly isStateless: boolean
  readonly acceptDuplicates: boolean
  /** What this run does. */
  readonly overwrite: Overwriting | undefined
  readonly random: (() => number) | undefined
}

const ACCEPT = 'accept that with acceptDuplicates (--accept-duplicates)'

export const newOwner = (random: () => number = Math.random): number => Math.floor(random() * 2 ** 31)
export const lastMarkOf = ({ plans, confirmed }: TableState): number => plans.at(-1)?.mark ?? confirmed

/** What a commit notes in the table. */
export function markerFor({ job, owner }: TableState, mark: number): Marker {
  return { job: `millrace-${job}`, mark, owner }
}

/** The job's mark in the table, or 0, and whether another state has put it there. */
export function markIn(version: TableVersion, state: TableState): { found: number; isRivals: boolean } {
  const { job, owner } = markerFor(state, 0)
  const found = version.markerOf(job) ?? 0
  return { found, isRivals: found > state.confirmed && (version.markerOf(ownerKeyOf(job)) ?? owner) !== owner }
}

export async function liveAmong(version: TableVersion, paths: readonly string[]): Promise<Set<string>> {
  const wanted = new Set(paths)
  return new Set((await version.files()).map(({ path }) => path).filter((path) => wanted.has(path)))
}

/** A run must not remove more than its own options say. */
function checkSameOverwrite(plans: readonly Plan[], { table, overwrite }: Restart): void {
  const isWhole = plans.some((plan) => plan.overwrite?.isWholeTable)
  const isBegun = plans.some((plan) => plan.overwrite ?? plan.isPart)
  if (!isBegun || (overwrite !== undefined && (overwrite.isWholeTable || !isWhole))) return
  const flag = isWhole ? '--overwrite-all' : '--overwrite'
  throw new StateError({
    code: 'STATE_MISMATCH',
    path: table,
    problem: `this job has an unfinished ${flag}, which this run does not ask for`,
    remedy: `Finish it with ${flag}, or leave it and give this run another name (--job-name)`,
  })
}

/** `isOutdated`: the table has commits that the state does not know, and that has been accepted. */
export async function recoveredState(
  restored: TableState,
  version: TableVersion,
  restart: Restart,
): Promise<{ readonly state: TableState; readonly isOutdated: boolean }> {
  const { tableId = version.tableId, plans, confirmed } = restored
  const refuse = (code: 'STATE_OUTDATED' | 'STATE_MISMATCH', problem: string, remedy: string): void => {
    if (!restart.acceptDuplicates) throw new StateError({ code, path: restart.table, problem, remedy })
  }
  if (tableId !== version.tableId) {
    refuse(
      'STATE_MISMATCH',
      'the table has been deleted or replaced since this job wrote to it',
      'Give the job another name (--job-name) to copy everything again',
    )
  }
  const [{ found, isRivals }, lastMark] = [markIn(version, restored), lastMarkOf(restored)]
  const isOutdated = isRivals || found > lastMark
  if (isOutdated && !(restart.isStateless && restart.overwrite)) {
    const has =
      lastMark === 0
        ? 'the job has no state that knows of it'
        : isRivals
          ? 'from a run with another state'
          : `the state ends at checkpoint ${lastMark}`
    refuse(
      'STATE_OUTDATED',
      `the table has checkpoint ${found} of this job, but ${has}, so going on could write records twice`,
      `Use the latest state, or give a new job its own name (--job-name), or ${ACCEPT}`,
    )
  }
  // A marker can expire or be replaced, and then only the files can tell.
  const isInDoubt = plans.length > 0 && (isRivals || found < Math.max(1, confirmed))
  const live = isInDoubt ? await liveAmong(version, pathsOf(plans)) : new Set()
  if (plans.length > 0 && found < confirmed && live.size === 0) {
    refuse(
      'STATE_MISMATCH',
      "the table has lost this job's marker, so its last files may or may not have been committed",
      `Look for their rows, and if they are missing, ${ACCEPT}`,
    )
  }
  const isDone = ({ mark, files }: Plan): boolean =>
    (mark <= found && !isRivals) || files.some(({ path }) => live.has(path))
  const doneCount = plans.findLastIndex(isDone) + 1
  const known = Math.max(found, plans[doneCount - 1]?.mark ?? confirmed)
  const left = plans.slice(doneCount).map((plan, index) => ({ ...plan, mark: Math.max(plan.mark, known + index + 1) }))
  checkSameOverwrite(left, restart)
  const state = {
    ...restored,
    tableId: restored.tableId === undefined ? undefined : version.tableId,
    // A copy of the newer state may yet come back.
    owner: isOutdated && !isRivals ? newOwner(restart.random) : restored.owner,
    confirmed: known,
    plans: left,
  }
  return { state, isOutdated }
}
