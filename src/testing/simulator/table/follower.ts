import { Random } from '../../../base/random.js'
import { FileSink } from '../../../destinations/file-sink.js'
import { startJobWith } from '../../../run.js'
import { FileSource } from '../../../sources/files/file-source.js'
import type { SimulatedFormat } from '../formats.js'
import { livesOf } from '../lives.js'
import type { Site } from '../site.js'
import { type Process, type Program, Violation, type World } from '../world.js'
import { textOf } from './view.js'

/** Each run copies into a folder what the table has gained since the last. */
export function follower({ scenario, site }: World, { format }: SimulatedFormat): Program {
  const run = ({ fileSystem, clock, random, signal }: Process): Promise<unknown> => {
    const source = new FileSource({ paths: `${site.root}/out`, fileSystem, clock })
    const sink = new FileSink({ path: `${site.root}/copy`, format, fileSystem, clock, random })
    return startJobWith(
      { source, sink, parallelism: 1, checkpointEvery: 50, onEvent: () => {}, signal, clock, random },
      {},
    ).done
  }
  return { name: 'a reader of the table', lives: livesOf(new Random(scenario.seed, 'follower'), scenario, 0), run }
}

export async function checkCopy(site: Site, ids: readonly number[]): Promise<void> {
  const lines = [...(await site.visibleFiles(`${site.root}/copy`)).values()].flatMap((bytes) =>
    textOf(bytes).trim().split('\n'),
  )
  const copied = lines.map((line) => (JSON.parse(line) as { id: number }).id)
  const [found, wanted] = [copied, ids].map((each) => each.toSorted((a, b) => a - b).join())
  if (found !== wanted)
    throw new Violation(`the copy of the table has other records than the table: ${found} instead of ${wanted}`)
}
