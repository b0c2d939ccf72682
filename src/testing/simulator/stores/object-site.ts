import { statusError } from '../../../../filesystems/remote/failures.js'
import { ObjectFileSystem } from '../../../../filesystems/remote/object-file-system.js'
import { tokenOf } from '../../../../filesystems/remote/object-handle.js'
import { TransferBudget } from '../../../../filesystems/remote/transfer-budget.js'
import { MARKER_SUFFIX } from '../../../../filesystems/remote/uploads.js'
import type { Clock } from '../../../base/clock.js'
import { baseName, isVisiblePath, relativeTo } from '../../../base/paths.js'
import { Random } from '../../../base/random.js'
import { RetryPolicy } from '../../../base/retry.js'
import type { FileSystem } from '../../../contracts/file-system.js'
import type { Fault, Interceptor } from '../../faults/plan.js'
import type { Scenario } from '../scenario.js'
import { adjusted, isReading, type Site, type SiteChanges, type Surroundings } from '../site.js'
import { Violation } from '../violation.js'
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

/**
 * Two things that no later run can remove on Azure: the claim of a clean-up that died while it dropped a file's blocks, and
 * a block that a stale process sends after its file was published or given up. Azure expires such blocks after a week.
 */
class AzureLeaks {
  readonly #bucket: Bucket
  /** Of the streams that have begun an upload. Any other claim is a clean-up's. */
  readonly #streamTokens = new Set<string>()
  readonly #lateKeys = new Set<string>()

  constructor(bucket: Bucket) {
    this.#bucket = bucket
  }

  note(operation: string, key: string): void {
    if (key.endsWith(MARKER_SUFFIX)) this.#streamTokens.add(tokenOf(`az://${BUCKET}/${key}`.replace(MARKER_SUFFIX, '')))
    if (operation !== 'write') return
    const isLate = this.#bucket.objects.has(key) || this.#claimsOn(key).every((claim) => this.#isOfCleanUp(claim))
    if (isLate) this.#lateKeys.add(key)
  }

  expire(): void {
    const { objects, uploads } = this.#bucket
    for (const key of uploads.keys())
      if (this.#lateKeys.has(key) || this.#claimsOn(key).some((claim) => this.#isOfCleanUp(claim))) uploads.delete(key)
    for (const key of objects.keys()) if (this.#isOfCleanUp(key)) objects.delete(key)
  }

  #claimsOn(key: string): string[] {
    return [...this.#bucket.objects.keys()].filter((other) => other.includes(tokenOf(baseName(key))))
  }

  #isOfCleanUp(key: string): boolean {
    return key.endsWith('.claim') && !this.#streamTokens.has(key.split('.').at(-2)!)
  }
}

/** An object store in memory, each request to which is a step. Parts are so small that a few records fill several. */
export async function objectSite(scenario: Scenario, clock: Clock, changes: SiteChanges): Promise<Site> {
  const { scheme, load } = STORES[scenario.objectStore!]
  const { connect } = await load()
  const [bucket, root] = [new Bucket(clock), `${scheme}://${BUCKET}`]
  const choices = new Random(scenario.seed, 'store')
  const limits = { partBytes: choices.pick([60, 120, 300]), largestInlineBytes: choices.pick([0, 80]) }
  const leaks = scheme === 'az' ? new AzureLeaks(bucket) : undefined
  const attempts = choices.pick([1, 3, 3])

  function over(intercept: Interceptor, { clock, random }: Surroundings): FileSystem {
    const request: Requester = (name, key, serve) =>
      intercept(name, `${root}/${key}`, async (fault) => {
        const failure = (status: number): Error => statusError(`${root}/${key}`, status, `injected ${fault}`, '')
        if (fault && STATUS[fault]) throw failure(STATUS[fault])
        const answer = serve(fault)
        leaks?.note(name, key)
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
      leaks?.expire()
      const uploads = Array.from(bucket.uploads.values(), ({ key }) => `an upload to ${key}`)
      return [...uploads, ...[...bucket.objects.keys()].filter((key) => key.startsWith('temporary/'))]
    },
    dispose: async () => {},
  }
}
