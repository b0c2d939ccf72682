import { statusError } from '../../../../filesystems/remote/failures.js'
import { ObjectFileSystem } from '../../../../filesystems/remote/object-file-system.js'
import { tokenOf } from '../../../../filesystems/remote/object-handle.js'
import { TransferBudget } from '../../../../filesystems/remote/transfer-budget.js'
import { MARKER_SUFFIX, WARNING_SUFFIX } from '../../../../filesystems/remote/uploads.js'
import type { Clock } from '../../../base/clock.js'
import { baseName, isVisiblePath, relativeTo } from '../../../base/paths.js'
import { Random } from '../../../base/random.js'
import { RetryPolicy } from '../../../base/retry.js'
import type { FileSystem } from '../../../contracts/file-system.js'
import type { Fault, Interceptor } from '../../faults/plan.js'
import type { Scenario } from '../scenario.js'
import { adjusted, isReading, type Site, type SiteChanges, type Surroundings } from '../site.js'
import { Violation } from '../world.js'
import { BUCKET, Bucket, type Requester } from './bucket.js'

const STORES = {
  s3: { scheme: 's3', load: () => import('./s3.js') },
  gcs: { scheme: 'gs', load: () => import('./gcs.js') },
  azure: { scheme: 'az', load: () => import('./azure.js') },
}
/** How a request that has no effect is answered. A dead process gets a status that is not retried. */
const STATUS: Partial<Record<Fault, number>> = {
  crash: 400,
  error: 500,
  'disk-full': 500,
  'torn-write': 500,
  throttle: 503,
}

/** Whether Azure would keep a block that is sent now, because its file has been published or given up. */
function isTooLate({ objects }: Bucket, key: string): boolean {
  const isClaim = (other: string): boolean => other.includes(tokenOf(baseName(key))) && !other.endsWith(WARNING_SUFFIX)
  return objects.has(key) || ![...objects.keys()].some(isClaim)
}

/** Whether this is the claim of a stale process, whose marker a successor has swept already. */
function isLateClaim({ objects }: Bucket, root: string, key: string): boolean {
  const isItsMarker = (other: string): boolean =>
    other.endsWith(MARKER_SUFFIX) &&
    key.endsWith(`.${tokenOf(`${root}/${other.slice(0, -MARKER_SUFFIX.length)}`)}.claim`)
  return key.endsWith('.claim') && ![...objects.keys()].some(isItsMarker)
}

/** An object store in memory, each request to which is a step. Parts are so small that a few records fill several. */
export async function objectSite(scenario: Scenario, clock: Clock, changes: SiteChanges): Promise<Site> {
  const { scheme, load } = STORES[scenario.objectStore!]
  const { connect } = await load()
  const [bucket, root] = [new Bucket(clock), `${scheme}://${BUCKET}`]
  const choices = new Random(scenario.seed, 'store')
  const limits = { partBytes: choices.pick([60, 120, 300]), largestInlineBytes: choices.pick([0, 80]) }
  const lateKeys = new Set<string>()
  const lateClaims = new Set<string>()
  const attempts = choices.pick([1, 3, 3])

  function over(intercept: Interceptor, { clock, random }: Surroundings): FileSystem {
    const request: Requester = (name, key, serve) =>
      intercept(name, `${root}/${key}`, async (fault) => {
        const failure = (status: number): Error => statusError(`${root}/${key}`, status, `injected ${fault}`, '')
        if (fault && STATUS[fault]) throw failure(STATUS[fault])
        const answer = serve(fault)
        if (scheme === 'az' && name === 'write' && isTooLate(bucket, key)) lateKeys.add(key)
        if (name === 'create' && isLateClaim(bucket, root, key)) lateClaims.add(key)
        if (fault === 'lost-answer') throw failure(504)
        return answer
      })
    const retry = new RetryPolicy({ attempts, firstDelay: '10 ms', timeout: '24 h', clock, random })
    const settings = { ...limits, retry, random, budget: new TransferBudget(3 * limits.partBytes) }
    return new ObjectFileSystem(connect(bucket, request, settings, scenario.seed))
  }

  return {
    root,
    direct: over((_name, _path, perform) => perform(undefined), { clock, random: choices.next }),
    connect: async (intercept, surroundings) => adjusted(over(intercept, surroundings), scenario, changes),
    visibleFiles(folder) {
      if (bucket.overwrittenKey) throw new Violation(`${bucket.overwrittenKey} was written over`)
      const files = Array.from(bucket.objects, ([key, { bytes }]) => [`${root}/${key}`, bytes] as const)
      return new Map(files.filter(([path]) => isVisiblePath(relativeTo(folder, path) ?? '_elsewhere')))
    },
    canChangeOutput: (operation) => !isReading(operation),
    async hiddenLeftovers() {
      // Nobody can remove a stale process's late blocks, which Azure expires, or the warning of a clean-up that died.
      for (const key of lateKeys) bucket.uploads.delete(key)
      for (const key of bucket.objects.keys()) if (key.endsWith(WARNING_SUFFIX)) bucket.objects.delete(key)
      // Nor can anybody find a late claim whose process died before it had put its marker back.
      for (const key of lateClaims) bucket.objects.delete(key)
      const uploads = Array.from(bucket.uploads.values(), ({ key }) => `an upload to ${key}`)
      return [...uploads, ...[...bucket.objects.keys()].filter((key) => key.startsWith('temporary/'))]
    },
    dispose: async () => {},
  }
}
