import { baseName } from '../../../base/paths.js'
import type { Random } from '../../../base/random.js'
import { escapeHive } from '../../../records/hive-path.js'
import type { Scenario } from '../scenario.js'
import type { Site } from '../site.js'
import type { InputPart, Workload } from './workload.js'

/** Something that the outside world does to the input, some time after the one before. */
export interface Arrival {
  readonly description: string
  readonly afterMs: number
  happen(): Promise<void>
}

type Step = readonly [description: string, happen: () => Promise<void>]

/** A rename, or a copy in two goes, so that a poll can see it half written, and a truncation. */
function rotationSteps(site: Site, path: string, rotated: string, content: Uint8Array, random: Random): Step[] {
  if (random.chance(0.5)) return [[`app.log becomes ${baseName(rotated)}`, () => site.rename!(path, rotated)]]
  const cut = random.between(0, content.length)
  const copy = (piece: Uint8Array): Step => [
    `${piece.length} bytes of app.log are copied to ${baseName(rotated)}`,
    () => site.append!(rotated, piece),
  ]
  return [
    copy(content.subarray(0, cut)),
    copy(content.subarray(cut)),
    ['app.log is truncated', () => site.truncate!(path)],
  ]
}

/** A log that grows in pieces which end anywhere, and is rotated between the workload's parts. */
function logArrivals(site: Site, { parts }: Workload, random: Random): Arrival[] {
  const path = `${site.root}/in/app.log`
  const steps = parts.flatMap(({ bytes }, index): Step[] => {
    const cut = random.between(1, bytes.length - 1)
    const grow = (piece: Uint8Array): Step => [
      `app.log grows by ${piece.length} bytes`,
      () => site.append!(path, piece),
    ]
    const rotation = index === 0 ? [] : rotationSteps(site, path, `${path}.${index}`, parts[index - 1]!.bytes, random)
    return [...rotation, grow(bytes.subarray(0, cut)), grow(bytes.subarray(cut))]
  })
  return steps.map(([description, happen]) => ({ description, happen, afterMs: random.between(0, 200) }))
}

export async function replaceInput({ direct, root }: Site, { name, bytes }: InputPart): Promise<void> {
  await direct.delete(`${root}/in/${name}`)
  await direct.create(`${root}/in/${name}`, bytes)
}

/** Lays out what is there at the start, and returns what comes later, and the files that are to be overwritten. */
export async function prepareInput(
  site: Site,
  scenario: Scenario,
  workload: Workload,
  random: Random,
): Promise<{ arrivals: Arrival[]; oldFiles: string[] }> {
  const { direct, root } = site
  const arrivals: Arrival[] = scenario.input === 'follow' ? logArrivals(site, workload, random) : []
  const isArriving = scenario.input === 'watch' && !workload.isBacklog
  for (const { name, bytes } of scenario.input === 'follow' ? [] : workload.parts) {
    const happen = (): Promise<void> => direct.create(`${root}/in/${name}`, bytes)
    if (isArriving)
      arrivals.push({
        description: `${name} arrives`,
        afterMs: random.between(0, scenario.eventTime ? 800 : 200),
        happen,
      })
    else await happen()
  }
  // On an object store a folder goes with its last file, and a run that begins afresh refuses a source that is not there.
  if (scenario.objectStore && (scenario.overwrite || scenario.mistake))
    await direct.create(`${root}/in/_keep`, Buffer.of())
  if (scenario.inputChange === 'touched') {
    const part = random.pick(workload.parts)
    const happen = (): Promise<void> => replaceInput(site, part)
    arrivals.push({ description: `${part.name} is written anew`, afterMs: random.between(0, 300), happen })
  }
  const folder = scenario.buckets === 'none' ? '' : `key=${escapeHive(workload.records[0]!.key)}/`
  const oldFiles = scenario.overwrite ? [`${root}/out/${folder}old`] : []
  for (const path of oldFiles) await direct.create(path, Buffer.from('from an earlier job'))
  return { arrivals, oldFiles }
}
