import { MillraceError } from '../../../base/errors.js'
import { readAll } from '../../../io/files.js'
import type { Site } from '../site.js'
import { type Process, type Program, Violation } from '../world.js'

export type StateBackup = ReadonlyMap<string, Uint8Array>

/** The logs of the job and of its writers, inside a Delta table or beside an Iceberg table. */
export async function backUpState({ direct, root }: Site): Promise<StateBackup> {
  const files = new Map<string, Uint8Array>()
  for (const folder of [`${root}/out/_millrace`, `${root}/_millrace`])
    for await (const file of direct.list(folder, { recursive: true }))
      if (/\.(?:state|blob)$/.test(file.path)) files.set(file.path, await readAll(direct, file))
  return files
}

/** No writer's fence is left to object, so only the table's marker can tell. */
export async function restoreState(site: Site, backup: StateBackup): Promise<void> {
  for (const path of (await backUpState(site)).keys()) await site.direct.delete(path)
  for (const [path, bytes] of backup) await site.direct.create(path, bytes)
}

export function refusedJob(start: (process: Process) => Promise<unknown>): Program {
  const run = async (process: Process): Promise<void> => {
    const error = await start(process).catch((error: unknown) => error)
    if (!(error instanceof MillraceError && error.code === 'STATE_OUTDATED'))
      throw new Violation(`a job without its latest state is not refused with STATE_OUTDATED: ${error}`)
  }
  return { name: 'the job without its latest state', lives: [], run }
}
