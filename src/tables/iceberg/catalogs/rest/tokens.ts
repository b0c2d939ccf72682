import { readFileSync } from 'node:fs'
import { environmentText } from '../../../../../filesystems/remote/environment.js'
import { storageError } from '../../../../../filesystems/remote/failures.js'
import type { Clock } from '../../../../base/clock.js'
import type { TableCatalogOptions } from '../../../catalog-options.js'
import { exchange, isSuccess, objectIn } from './exchange.js'
import { renewalTimeMs } from './renewal.js'
import { checkUrl } from './url.js'

/** Gives a bearer token. `rejected` is one that the catalog has just turned down. */
export type TokenSource = (signal: AbortSignal, rejected?: string) => Promise<string>

/** From the variable, or from the file that `<name>_FILE` names. That is read on each use, as others may renew it. */
function secretIn(name: string): (() => string) | undefined {
  const [value, path] = [environmentText(name), environmentText(`${name}_FILE`)]
  if (value !== undefined) return () => value
  if (path === undefined) return undefined
  return () => {
    try {
      return readFileSync(path, 'utf8').replace(/\r?\n$/, '')
    } catch (error) {
      const problem = `the file cannot be read (${(error as NodeJS.ErrnoException).code})`
      throw storageError('MISCONFIGURED', path, problem, `Check ${name}_FILE, and the file's permissions`)
    }
  }
}

function clientCredentials(credential: () => string, options: TableCatalogOptions, clock: Clock): TokenSource {
  const given = options.oauthUrl ?? environmentText('ICEBERG_OAUTH_URL')
  const url = given ?? `${options.url}/v1/oauth/tokens`
  const place = checkUrl(url, 'oauthUrl (ICEBERG_OAUTH_URL)', 'Write it like https://host/oauth/token')
  const scope = options.scope ?? environmentText('ICEBERG_OAUTH_SCOPE') ?? 'catalog'
  let held: { readonly token: string; readonly renewAtMs: number } | undefined

  return async (signal, rejected) => {
    if (held !== undefined && held.token !== rejected && clock.now() < held.renewAtMs) return held.token
    const [, id, secret = ''] = /^(?:([^:]*):)?(.*)$/s.exec(credential())!
    const fields = { grant_type: 'client_credentials', ...(id && { client_id: id }), client_secret: secret, scope }
    const headers = { 'content-type': 'application/x-www-form-urlencoded', accept: 'application/json' }
    const body = [Buffer.from(new URLSearchParams(fields).toString())]
    const askedMs = clock.now()
    const spellings = [secret, new URLSearchParams({ '': secret }).toString().slice(1)]
    const answer = await exchange(place, { method: 'POST', url, headers, body, signal }, spellings)
    const { access_token: token, expires_in: lifeSeconds } = (isSuccess(answer) && objectIn(answer.body)) || {}
    if (typeof token !== 'string') {
      const code = [400, 401, 403].includes(answer.status) ? 'ACCESS_DENIED' : 'MISCONFIGURED'
      const problem = `no token was issued (HTTP ${answer.status}${answer.detail && `, ${answer.detail}`})`
      throw storageError(code, place, problem, 'Check ICEBERG_CREDENTIAL, ICEBERG_OAUTH_URL and ICEBERG_OAUTH_SCOPE')
    }
    held = { token, renewAtMs: renewalTimeMs(askedMs, Number(lifeSeconds) * 1000 || Infinity) }
    return token
  }
}

/** Undefined without credentials. An option wins over the environment, and a token over client credentials. */
export function tokenSourceOf(options: TableCatalogOptions, clock: Clock): TokenSource | undefined {
  const { token, credential } = options
  if (token) return async () => (typeof token === 'string' ? token : token())
  if (credential) return clientCredentials(() => credential, options, clock)
  const [readToken, readCredential] = [secretIn('ICEBERG_TOKEN'), secretIn('ICEBERG_CREDENTIAL')]
  if (readToken !== undefined) return async () => readToken()
  return readCredential && clientCredentials(readCredential, options, clock)
}
