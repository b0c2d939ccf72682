import { checkChoice } from '../base/usage.js'
import type { BadRecord } from '../contracts/format.js'

export type BadRecordPolicy = 'fail' | 'skip' | 'quarantine'

/** Called for each bad record, which is then left out. After a crash it can be called again. Throwing fails the job. */
export type BadRecordHandler = (bad: BadRecord) => unknown

type Policy = BadRecordPolicy | BadRecordHandler | undefined

export function checkBadRecordPolicy(policy: Policy): void {
  if (typeof policy !== 'function') checkChoice('onBadRecord (--on-bad-record)', policy, ['fail', 'skip', 'quarantine'])
}

export function describeFirstBadRecord(policy: Policy, { error }: BadRecord): string {
  const fate = typeof policy === 'function' ? 'passed to onBadRecord' : policy === 'skip' ? 'skipped' : 'quarantined'
  return `Bad records are ${fate}. The first: ${error.message}`
}

/** Resolves once the records are dealt with, so that the job may go on without them. */
export async function applyBadRecordPolicy(
  policy: Policy,
  bad: readonly BadRecord[],
  quarantine: (bad: readonly BadRecord[]) => Promise<void>,
): Promise<void> {
  if (typeof policy === 'function') for (const record of bad) await policy(record)
  else if (policy === 'quarantine') await quarantine(bad)
  else if (policy !== 'skip') throw bad[0]!.error
}
