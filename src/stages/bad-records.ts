import { checkChoice } from '../base/usage.js'
import type { BadRecord } from '../contracts/format.js'

export type BadRecordPolicy = 'fail' | 'skip' | 'quarantine'

/** Called for each bad record, which is then left out. After a crash it can be called again. Throwing fails the job. */
export type BadRecordHandler = (bad: BadRecord) => unknown

export function checkBadRecordPolicy(policy: BadRecordPolicy | BadRecordHandler | undefined): void {
  if (typeof policy !== 'function') checkChoice('onBadRecord (--on-bad-record)', policy, ['fail', 'skip', 'quarantine'])
}

/** Starts the warning that each lane gives of its first bad record. The user needs only the job's first. */
export const BAD_RECORD_NOTICE = 'Bad records are'
