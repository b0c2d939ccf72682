import type { Clock } from '../../../../../base/clock.js'
import { isStorageError } from '../../../../../base/errors.js'
import { renewalTimeMs } from '../renewal.js'
import { covers, type Grant, grantsOf, type Properties } from './grants.js'

/** S3 answers HEAD with an expired token by a bare 400, which may also pass for a wrong region. */
function mayMeanExpired(error: unknown): boolean {
  if (isStorageError(error, 'ACCESS_DENIED')) return true
  return isStorageError(error, 'IO_ERROR', 'MISCONFIGURED') && /\(HTTP 400\)|^the bucket is in/.test(error.problem)
}

/** The storage credentials of the latest load. They live only here, and are renewed by loading again. */
export class VendedCredentials {
  readonly #clock: Clock
  readonly #reload: () => Promise<unknown>
  #grants: readonly Grant[] = []
  #wantsRemoteSigning = false
  #askedMs = 0
  #renewing: Promise<unknown> | undefined

  /** `reload` must call `accept`. */
  constructor(clock: Clock, reload: () => Promise<unknown>) {
    this.#clock = clock
    this.#reload = reload
  }

  get hasAny(): boolean {
    return this.#grants.length > 0
  }

  get wantsRemoteSigning(): boolean {
    return this.#wantsRemoteSigning
  }

  accept(config: Properties, storageCredentials: unknown): void {
    this.#grants = grantsOf(config, storageCredentials)
    this.#wantsRemoteSigning = config['s3.remote-signing-enabled']?.toLowerCase() === 'true'
    this.#askedMs = this.#clock.now()
  }

  grantFor(path: string): Grant | undefined {
    return this.#grants.find((grant) => covers(grant, path))
  }

  /** Sends one request with fresh credentials, and again with newer ones if the store turns those down. */
  async use<T>(path: string, send: (grant: Grant | undefined) => Promise<T>): Promise<T> {
    const grant = await this.#freshGrantFor(path)
    try {
      return await send(grant)
    } catch (error) {
      if (grant === undefined || !mayMeanExpired(error)) throw error
      if (this.grantFor(path) === grant) await this.#renew()
      return send(this.grantFor(path))
    }
  }

  async #freshGrantFor(path: string): Promise<Grant | undefined> {
    const grant = this.grantFor(path)
    if (grant === undefined) return undefined
    if (this.#clock.now() < renewalTimeMs(this.#askedMs, grant.expiresAtMs - this.#askedMs)) return grant
    try {
      await this.#renew()
    } catch (error) {
      // An upload can outlast a catalog that is down, for as long as its credentials do.
      if (!isStorageError(error, 'UNAVAILABLE', 'THROTTLED') || this.#clock.now() >= grant.expiresAtMs) throw error
      this.#askedMs = this.#clock.now()
    }
    return this.grantFor(path)
  }

  /** The parts of an upload that are under way share one load. */
  #renew(): Promise<unknown> {
    this.#renewing ??= this.#reload().finally(() => {
      this.#renewing = undefined
    })
    return this.#renewing
  }
}
