import type { StorageErrorCode } from '../../base/errors.js'
import { MillraceError, StorageError } from '../../base/errors.js'

type Cause = { message?: string; code?: string; apiId?: string; canRetry?: boolean; cause?: Cause; errors?: Cause[] }

function causesOf(error: Cause | undefined): Cause[] {
  return error ? [error, ...causesOf(error.cause), ...(error.errors ?? []).flatMap(causesOf)] : []
}

const DIAGNOSES: readonly (readonly [RegExp, StorageErrorCode, remedy: string])[] = [
  [/AUTHENTICATION|SASL/, 'ACCESS_DENIED', 'Check the SASL mechanism (--kafka-sasl) and the credentials'],
  [/AUTHORIZATION_FAILED/, 'ACCESS_DENIED', 'Let this user read and describe the topic, and read the group'],
  [/CERT|SIGNATURE|ERR_SSL|ERR_TLS|ERR_OSSL/, 'MISCONFIGURED', 'Check the certificates (--kafka-ca, --kafka-cert)'],
  [/INVALID_SESSION_TIMEOUT/, 'MISCONFIGURED', 'Choose a session timeout (--kafka-session-timeout) that it allows'],
  [/INCONSISTENT_GROUP_PROTOCOL/, 'MISCONFIGURED', 'Choose a group (--kafka-group) that no other program uses'],
  [/UNSUPPORTED/, 'MISCONFIGURED', 'Use Kafka 3.5 or later'],
]

/** The client's errors can refer to its options, so only their words are kept. */
export function explainClientError(error: unknown, path: string): MillraceError {
  if (error instanceof MillraceError) return error
  const causes = causesOf(error as Cause)
  const codes = causes.map(({ code, apiId }) => `${code} ${apiId}`).join(' ')
  const problem = (causes.findLast(({ message }) => message)?.message ?? 'Kafka failed')
    .split('\n')[0]!
    .replace(/\.$/, '')
  if (problem.startsWith('Unknown topic'))
    return new StorageError({ code: 'NOT_FOUND', path, problem: 'there is no such topic', remedy: 'Check its name' })
  const [, code = 'UNAVAILABLE', remedy = "Check the brokers' addresses, and whether they need TLS or SASL"] =
    DIAGNOSES.find(([pattern]) => pattern.test(codes)) ?? []
  return new StorageError({ code, path, problem, remedy })
}
