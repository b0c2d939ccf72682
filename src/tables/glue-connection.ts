import type * as Sdk from '@aws-sdk/client-glue'
import type { S3ClientConfig } from '@aws-sdk/client-s3'
import { statusError, storageError, transportError } from '../../filesystems/remote/failures.js'
import type { MillraceError } from '../base/errors.js'
import { type RetryOptions, RetryPolicy } from '../base/retry.js'
import { importPeer } from '../base/usage.js'

export interface GlueAccess {
  readonly region?: string | undefined
  readonly endpoint?: string | undefined
  readonly credentials?: S3ClientConfig['credentials']
  readonly retry?: RetryOptions | undefined
}

/** @internal */
export type GlueCall = <T>(call: (client: Sdk.Glue, options: { abortSignal: AbortSignal }) => Promise<T>) => Promise<T>

const ACCESS_REMEDY = 'Check the credentials, and that they have the permissions which the manual lists under Catalogs'
// Glue answers all of these with HTTP 400.
const STATUS_BY_NAME: Readonly<Record<string, number>> = {
  AccessDeniedException: 403,
  UnrecognizedClientException: 403,
  InvalidSignatureException: 403,
  ExpiredTokenException: 403,
  EntityNotFoundException: 404,
  ThrottlingException: 429,
  OperationTimeoutException: 408,
  InternalServiceException: 500,
}

function explain(place: string, thrown: unknown): MillraceError {
  const { name, message, $metadata } = thrown as Error & { $metadata?: { httpStatusCode?: number } }
  if (name === 'CredentialsProviderError' || message === 'Region is missing')
    return storageError('MISCONFIGURED', place, message, 'Set AWS_REGION, and AWS_PROFILE or a pair of keys')
  if (name === 'AlreadyExistsException') return storageError('ALREADY_EXISTS', place, 'it exists', 'Run again')
  if (name === 'ConcurrentModificationException' || name === 'VersionMismatchException')
    return storageError('FILE_CHANGED', place, 'someone else is changing the table', 'Run again')
  const status = STATUS_BY_NAME[name] ?? $metadata?.httpStatusCode
  if (status === undefined) return transportError(place, thrown)
  return statusError(place, status, `${name}: ${message}`, ACCESS_REMEDY)
}

/** @internal */
export function connect(place: string, { region, endpoint, credentials, retry }: GlueAccess): GlueCall {
  const policy = new RetryPolicy(retry)
  const client = importPeer('@aws-sdk/client-glue', () => import('@aws-sdk/client-glue')).then(
    ({ Glue }) => new Glue({ region, endpoint, credentials, maxAttempts: 1 }),
  )
  client.catch(() => {})
  return async (call) => {
    const glue = await client
    return policy.run(place, (abortSignal) =>
      call(glue, { abortSignal }).catch((error: unknown) => Promise.reject(explain(place, error))),
    )
  }
}
