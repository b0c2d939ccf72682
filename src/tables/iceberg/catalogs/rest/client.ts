import { storageError } from '../../../../../filesystems/remote/failures.js'
import type { Clock } from '../../../../base/clock.js'
import { RetryPolicy } from '../../../../base/retry.js'
import { stringifyJson } from '../../../../records/json-text.js'
import type { TableCatalogOptions } from '../../../catalog-options.js'
import { type Answer, exchange, isUnauthenticated } from './exchange.js'
import type { Signer } from './sigv4.js'
import { type TokenSource, tokenSourceOf } from './tokens.js'

export interface RestRequest {
  readonly url: string
  /** Makes the request a POST. */
  readonly json?: object | undefined
  readonly headers?: Readonly<Record<string, string>> | undefined
  /** Replaces the catalog's token. */
  readonly token?: string | undefined
}

// Not every host of AWS's: a catalog behind one of its load balancers takes tokens.
const AWS_HOST = /(?:^|\.)(glue|s3tables)(?:-fips)?\.([a-z\d-]+)\.(?:(?:vpce\.)?amazonaws\.com(?:\.cn)?|api\.aws)$/

/** The service and region to sign for, or undefined if requests are not signed. */
export function signingOf(options: TableCatalogOptions): { service: string; region: string | undefined } | undefined {
  const [, hostService, hostRegion] = AWS_HOST.exec(new URL(options.url).hostname) ?? []
  const service = options.sigv4 ?? hostService
  return service ? { service, region: options.region ?? hostRegion } : undefined
}

/** Sends requests with credentials, and again after a passing failure. Each must be safe to repeat. */
export class RestClient {
  readonly #place: string
  readonly #retry: RetryPolicy
  readonly #tokens: TokenSource | undefined
  readonly #signing: ReturnType<typeof signingOf>
  #signer: Signer | undefined

  constructor(place: string, options: TableCatalogOptions, clock: Clock) {
    this.#place = place
    this.#retry = new RetryPolicy(options.retry)
    this.#signing = signingOf(options)
    // AWS's own catalogs take no token, so one in the environment is meant for another catalog.
    this.#tokens = this.#signing && !options.sigv4 ? undefined : tokenSourceOf(options, clock)
  }

  get hasCredentials(): boolean {
    return this.#tokens !== undefined || this.#signing !== undefined
  }

  send(request: RestRequest): Promise<Answer> {
    const body = request.json && Buffer.from(stringifyJson(request.json, -Infinity))
    const tokens = request.token === undefined ? this.#tokens : undefined
    return this.#retry.run(this.#place, async (signal) => {
      const token = tokens ? ((await tokens(signal)) ?? '') : request.token
      const answer = await this.#sendOnce(request, body, token, signal)
      if (tokens === undefined || !isUnauthenticated(answer)) return answer
      const renewed = await tokens(signal, token)
      return renewed === token ? answer : this.#sendOnce(request, body, renewed, signal)
    })
  }

  async #sendOnce(
    { url, headers: extra }: RestRequest,
    body: Uint8Array | undefined,
    token: string | undefined,
    signal: AbortSignal,
  ): Promise<Answer> {
    if (token !== undefined && !/^[ -~]+$/.test(token)) {
      const problem = "the catalog's token is empty, or has characters that a header cannot hold"
      throw storageError('MISCONFIGURED', this.#place, problem, 'Check token (ICEBERG_TOKEN, ICEBERG_TOKEN_FILE)')
    }
    let headers: Record<string, string> = {
      accept: 'application/json',
      'user-agent': 'millrace',
      ...(body && { 'content-type': 'application/json' }),
      // A signature needs the usual header, so Iceberg's own client moves the token to this one.
      ...(token && { [this.#signing ? 'original-authorization' : 'authorization']: `Bearer ${token}` }),
      ...extra,
    }
    const request = { method: body ? 'POST' : 'GET', url, body: body && [body], signal }
    if (this.#signing !== undefined) {
      const { awsSigner } = await import('./sigv4.js')
      this.#signer ??= awsSigner(this.#place, this.#signing.service, this.#signing.region)
      headers = await this.#signer({ ...request, headers })
    }
    return exchange(this.#place, { ...request, headers }, [token ?? '', headers['x-amz-security-token'] ?? ''])
  }
}
