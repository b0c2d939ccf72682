import { MalformedFileError, MillraceError, UsageError } from '../base/errors.js'

/** The table uses something that Millrace would not honour. `feature` names it. */
export function unsupported(table: string, feature: string, use: 'read' | 'write'): UsageError {
  return new UsageError({
    problem: `${table} uses ${feature}, which Millrace cannot honour when it ${use}s`,
    remedy: `${use === 'read' ? 'Read' : 'Write'} it with an engine that can${use === 'read' ? '' : ', or choose another table'}`,
  })
}

export function damagedTable(path: string, problem: string, cause?: unknown): MalformedFileError {
  const remedy = 'Restore the file, or read an earlier version of the table (--at)'
  return new MalformedFileError({ path, problem, remedy, cause })
}

/** Another writer has changed the table in a way that this job cannot simply follow. */
export function tableConflict(table: string, problem: string, remedy: string): MillraceError {
  return new MillraceError('TABLE_CONFLICT', table, { problem, remedy })
}

export function noSuchVersion(table: string, wanted: string, available: string): UsageError {
  return new UsageError({ problem: `${table} has no version ${wanted}`, remedy: available })
}

/** For upkeep, which the next commit tries again. */
export async function orWarn(upkeep: Promise<void>, warn: (message: string) => void): Promise<void> {
  await upkeep.catch((error: unknown) => {
    if (!(error instanceof MillraceError)) throw error
    warn(`The table's upkeep has failed, which affects no record: ${error.message}`)
  })
}
