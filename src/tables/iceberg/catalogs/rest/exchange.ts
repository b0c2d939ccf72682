// One request to a catalog or its token endpoint, and what its failure means.

import { text } from 'node:stream/consumers'
import { storageError, transportError } from '../../../../../filesystems/remote/failures.js'
import { type HttpRequest, sendHttp } from '../../../../../filesystems/remote/http.js'
import type { StorageError } from '../../../../base/errors.js'
import { isRow, parseJson } from '../../../../records/json-text.js'
import type { Row } from '../../../../records/schema.js'
import { baseOf, parseHttpUrl } from './url.js'

export interface Answer {
  readonly status: number
  readonly body: string
  /** The server's own account of a failure, without our secrets. Empty if it gave none in JSON. */
  readonly detail: string
}

export const isSuccess = ({ status }: Answer): boolean => status >= 200 && status < 300

/** 419 is the protocol's own status for an expired token. */
export const isUnauthenticated = ({ status }: Answer): boolean => status === 401 || status === 419

/** Undefined if the text is no JSON object. The parser's error is dropped, because it would quote credentials. */
export function objectIn(body: string): Row | undefined {
  try {
    const json = parseJson(body)
    return isRow(json) ? json : undefined
  } catch {
    return undefined
  }
}

/** The members of a map of properties that are text, as all should be. */
export function propertiesIn(json: unknown): Record<string, string> {
  const entries = Object.entries(isRow(json) ? json : {})
  return Object.fromEntries(entries.filter((entry): entry is [string, string] => typeof entry[1] === 'string'))
}

/** Iceberg, OAuth2 and AWS each have their own shape for an error. */
function detailOf(body: string, secrets: readonly string[]): string {
  const json = objectIn(body) ?? {}
  const { type, error, message, Message, error_description } = propertiesIn(isRow(json.error) ? json.error : json)
  const detail = [type ?? error, message ?? Message ?? error_description].filter(Boolean).join(': ')
  const hidden = secrets.reduce((rest, secret) => (secret ? rest.replaceAll(secret, '***') : rest), detail)
  return hidden.replace(/\s+/g, ' ').slice(0, 300)
}

export function refusal(place: string, { status, detail }: Answer, remedy: string): StorageError {
  const answer = `HTTP ${status}${detail && `, ${detail}`}`
  if (status === 401 || status === 403 || status === 419) {
    const accessRemedy = "Check the catalog's credentials (ICEBERG_TOKEN, ICEBERG_CREDENTIAL or AWS's) and their rights"
    return storageError('ACCESS_DENIED', place, `access is denied (${answer})`, accessRemedy)
  }
  if (status === 429)
    return storageError('THROTTLED', place, `the catalog is limiting requests (${answer})`, 'Run again later')
  if (isPassing(status)) return storageError('UNAVAILABLE', place, `the catalog failed (${answer})`, 'Run again later')
  const code = status === 404 ? 'MISCONFIGURED' : 'IO_ERROR'
  return storageError(code, place, `the catalog refused the request (${answer})`, remedy)
}

function isPassing(status: number): boolean {
  return status === 408 || status === 429 || (status >= 500 && status !== 501)
}

/** Throws what is worth another try, and redirects. `secrets` are those in the request, which a server may quote. */
export async function exchange(place: string, request: HttpRequest, secrets: readonly string[]): Promise<Answer> {
  const [response, body] = await sendHttp(request)
    .then(async (incoming) => [incoming, await text(incoming)] as const)
    .catch((error: unknown) => Promise.reject(transportError(place, error)))
  const status = response.statusCode!
  if (status >= 300 && status < 400) {
    const target = parseHttpUrl(response.headers.location)
    const problem = `the request is redirected${target ? ` to ${baseOf(target)}` : ''}, and credentials do not follow`
    throw storageError('MISCONFIGURED', place, problem, "Give the catalog's final address")
  }
  const answer = { status, body, detail: status < 300 ? '' : detailOf(body, secrets) }
  if (isPassing(status)) throw refusal(place, answer, 'Run again later')
  return answer
}
