import type { MillraceError } from '../../src/base/errors.js'
import { missingBucket, stagedDataLost, statusError, storageError, transportError } from '../remote/failures.js'

export interface SdkError extends Error {
  readonly $metadata?: { readonly httpStatusCode?: number; readonly clockSkewCorrected?: boolean }
  readonly $response?: { readonly headers?: Readonly<Record<string, string>> }
  readonly $fault?: string
  readonly Region?: string
}

const ACCESS_REMEDY = 'Check the credentials, and that they have the permissions which docs/object-stores.md lists'
const BAD_CREDENTIALS = ['ExpiredToken', 'InvalidToken', 'TokenRefreshRequired']
const WRONG_REGION = ['PermanentRedirect', 'AuthorizationHeaderMalformed', 'IllegalLocationConstraintException']
// The SDK corrects its clock after a skew error, so the next try can succeed.
const PASSING = [
  'RequestTimeout',
  'RequestTimeTooSkewed',
  'ConditionalRequestConflict',
  'OperationAborted',
  'InternalError',
  'BadDigest',
  'IncompleteBody',
]

export function toS3Error(path: string, thrown: unknown): MillraceError {
  const error = thrown as SdkError
  const { name, message } = error
  if (name === 'CredentialsProviderError') {
    const remedy =
      'Set AWS_ACCESS_KEY_ID and AWS_SECRET_ACCESS_KEY, or AWS_PROFILE; ' +
      'for a public bucket, set anonymous (MILLRACE_S3_ANONYMOUS=true)'
    return storageError('MISCONFIGURED', path, `no AWS credentials were found (${message})`, remedy)
  }
  const status = error.$metadata?.httpStatusCode
  if (status === undefined || (status < 300 && error.$fault === undefined)) return transportError(path, error)

  const region = error.$response?.headers?.['x-amz-bucket-region'] ?? error.Region
  // The answer to HEAD has no body, and so no error name.
  const isNameless = /^(Unknown|\d+$)/.test(name)
  if (status === 301 || status === 307 || WRONG_REGION.includes(name) || (status === 400 && isNameless && region)) {
    const problem = `the bucket is in ${region ? `the region ${region}` : 'another region'}`
    return storageError('MISCONFIGURED', path, problem, `Set region (AWS_REGION) to ${region ?? 'that region'}`)
  }
  if (name === 'NoSuchBucket') return missingBucket(path, 'bucket')
  if (name === 'NoSuchUpload') return stagedDataLost(path, 'its multipart upload was aborted')
  const detail = isNameless ? '' : `${name}: ${message}`
  if (name === 'InvalidObjectState')
    return storageError('IO_ERROR', path, 'the object is archived', 'Restore it, or leave it out of the source')
  // KMS and STS limit requests with the status 400.
  if (name.includes('Throttling'))
    return storageError('THROTTLED', path, `the store is limiting requests (${detail})`, 'Run again later')
  // Completing an upload can answer 200 and then fail. A skew error has no name in the answer to HEAD.
  if (status < 300 || PASSING.includes(name) || error.$metadata?.clockSkewCorrected)
    return storageError('UNAVAILABLE', path, `the store failed (${detail})`, 'Run again later')
  return statusError(path, BAD_CREDENTIALS.includes(name) ? 403 : status, detail, ACCESS_REMEDY)
}

export const statusOf = (error: unknown): number | undefined => (error as SdkError).$metadata?.httpStatusCode
