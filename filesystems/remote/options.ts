import { type RetryOptions, RetryPolicy } from '../../src/base/retry.js'
import { parseSize, type Size } from '../../src/base/units.js'
import { environmentText } from './environment.js'
import { TransferBudget } from './transfer-budget.js'

/** What all remote stores take. */
export interface RemoteOptions {
  readonly retry?: RetryOptions
  /** Bytes sent in one request. Default: `MILLRACE_PART_SIZE`, or `'8 MiB'`. */
  readonly partSize?: Size
  /** Bytes on their way to the store, over all files. Default: `MILLRACE_MAX_IN_FLIGHT`, or `'32 MiB'`. */
  readonly maxInFlight?: Size
}

export interface RemoteSettings {
  readonly retry: RetryPolicy
  readonly partBytes: number
  readonly budget: TransferBudget
  /** @internal Lower in a simulation, whose files are all tiny. */
  readonly largestInlineBytes?: number
  /** @internal Replaces the system's randomness in names, so that a simulation can be replayed. */
  readonly random?: () => number
}

export function remoteSettings(options: RemoteOptions): RemoteSettings {
  const attempts = environmentText('MILLRACE_RETRY_ATTEMPTS')
  const timeout = environmentText('MILLRACE_REQUEST_TIMEOUT')
  const partSize = options.partSize ?? environmentText('MILLRACE_PART_SIZE') ?? '8 MiB'
  const maxInFlight = options.maxInFlight ?? environmentText('MILLRACE_MAX_IN_FLIGHT') ?? '32 MiB'
  return {
    retry: new RetryPolicy({ attempts: attempts ? Number(attempts) : undefined, timeout, ...options.retry }),
    partBytes: parseSize(partSize, 'partSize (MILLRACE_PART_SIZE)'),
    budget: new TransferBudget(parseSize(maxInFlight, 'maxInFlight (MILLRACE_MAX_IN_FLIGHT)')),
  }
}
