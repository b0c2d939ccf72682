import type { S3Client, S3ClientConfig, ServerSideEncryption, StorageClass } from '@aws-sdk/client-s3'
import { UsageError } from '../../src/base/errors.js'
import { environmentFlag, environmentText, oneOf } from '../remote/environment.js'
import type { RemoteOptions } from '../remote/options.js'

export type S3Encryption =
  | { readonly type: 'SSE-S3' }
  | { readonly type: 'SSE-KMS'; readonly keyId?: string; readonly context?: Readonly<Record<string, string>> }

export interface S3AssumeRole {
  readonly arn: string
  readonly externalId?: string
  /** Default: `'millrace'`. */
  readonly sessionName?: string
}

/** An option that is left out comes from the environment variable named with it. */
export interface S3Options extends RemoteOptions {
  /** Your own client, made with `maxAttempts: 1`. It replaces the options from `endpoint` to `anonymous`. */
  readonly client?: S3Client
  /** `AWS_ENDPOINT_URL_S3`, `AWS_ENDPOINT_URL`. */
  readonly endpoint?: string
  /** `MILLRACE_S3_PATH_STYLE`. Default: true with an endpoint outside AWS. */
  readonly pathStyle?: boolean
  /** Default: the SDK's, or else `'us-east-1'`. */
  readonly region?: string
  /** Keys, or a provider, which is called again before they expire. Default: the SDK's credential chain. */
  readonly credentials?: S3ClientConfig['credentials']
  /** `MILLRACE_S3_ROLE_ARN`, `MILLRACE_S3_ROLE_EXTERNAL_ID`. */
  readonly assumeRole?: S3AssumeRole
  /** Sends unsigned requests. `MILLRACE_S3_ANONYMOUS`. */
  readonly anonymous?: boolean
  /** `MILLRACE_S3_ENCRYPTION`, `MILLRACE_S3_KMS_KEY_ID`, `MILLRACE_S3_KMS_CONTEXT`. */
  readonly encryption?: S3Encryption
  /** Of finished files. `MILLRACE_S3_STORAGE_CLASS`. */
  readonly storageClass?: string
  /** False for a store that rejects CRC32 headers. `MILLRACE_S3_CHECKSUMS`. Default: the SDK's setting. */
  readonly checksums?: boolean
  /** For a store that wants all parts but the last to have one size. `MILLRACE_S3_EQUAL_PARTS`. */
  readonly equalParts?: boolean
  /** A name in locations that stands for a hash, to spread jobs over key prefixes. `MILLRACE_S3_ENTROPY_KEY`. */
  readonly entropyKey?: string
}

function kmsContextFromEnvironment(): Record<string, string> | undefined {
  const pairs = environmentText('MILLRACE_S3_KMS_CONTEXT')
    ?.split(',')
    .map((pair) => /^([^=]+)=(.*)$/s.exec(pair.trim())?.slice(1))
  if (!pairs?.includes(undefined)) return pairs && Object.fromEntries(pairs as string[][])
  throw new UsageError({
    problem: 'MILLRACE_S3_KMS_CONTEXT is not a list of pairs',
    remedy: 'Write it like team=data,stage=live',
  })
}

function encryptionFromEnvironment(): S3Encryption | undefined {
  const [keyId, context] = [environmentText('MILLRACE_S3_KMS_KEY_ID'), kmsContextFromEnvironment()]
  const type = oneOf(environmentText('MILLRACE_S3_ENCRYPTION'), 'MILLRACE_S3_ENCRYPTION', 'SSE-S3', 'SSE-KMS')
  if (keyId === undefined && context === undefined) return type && { type }
  if (type !== 'SSE-S3') return { type: 'SSE-KMS', keyId, context }
  throw new UsageError({
    problem: 'SSE-S3 takes no KMS key or context',
    remedy: 'Set MILLRACE_S3_ENCRYPTION to SSE-KMS',
  })
}

export function withEnvironment(options: S3Options): S3Options {
  const arn = environmentText('MILLRACE_S3_ROLE_ARN')
  const externalId = environmentText('MILLRACE_S3_ROLE_EXTERNAL_ID')
  const endpoint = options.endpoint ?? environmentText('AWS_ENDPOINT_URL_S3') ?? environmentText('AWS_ENDPOINT_URL')
  if (endpoint !== undefined && !(/^https?:\/\//i.test(endpoint) && URL.canParse(endpoint))) {
    const problem = 'the S3 endpoint (AWS_ENDPOINT_URL) is not a URL'
    throw new UsageError({ problem, remedy: 'Write it like http://localhost:9000' })
  }
  const host = endpoint && new URL(endpoint).hostname
  return {
    ...options,
    endpoint,
    pathStyle:
      options.pathStyle ??
      environmentFlag('MILLRACE_S3_PATH_STYLE') ??
      (!!host && !/\.amazonaws\.com(\.cn)?$/.test(host)),
    assumeRole: options.assumeRole ?? (arn === undefined ? undefined : { arn, externalId }),
    anonymous: options.anonymous ?? environmentFlag('MILLRACE_S3_ANONYMOUS'),
    encryption: options.encryption ?? encryptionFromEnvironment(),
    storageClass: options.storageClass ?? environmentText('MILLRACE_S3_STORAGE_CLASS'),
    checksums: options.checksums ?? environmentFlag('MILLRACE_S3_CHECKSUMS'),
    equalParts:
      options.equalParts ?? environmentFlag('MILLRACE_S3_EQUAL_PARTS') ?? host?.endsWith('.r2.cloudflarestorage.com'),
    entropyKey: options.entropyKey ?? environmentText('MILLRACE_S3_ENTROPY_KEY'),
  }
}

export const OWNER_METADATA = 'millrace-owner'

export interface ObjectParameters {
  readonly ServerSideEncryption?: ServerSideEncryption
  readonly SSEKMSKeyId?: string | undefined
  readonly SSEKMSEncryptionContext?: string | undefined
  readonly StorageClass?: StorageClass | undefined
  readonly Metadata?: Record<string, string>
}

/** All objects are encrypted. Only finished files, which have an owner, get the storage class: the rest is read again. */
export function objectParameters({ encryption, storageClass }: S3Options, owner?: string): ObjectParameters {
  const type = oneOf(encryption?.type, 'encryption.type', 'SSE-S3', 'SSE-KMS')
  const kms = encryption?.type === 'SSE-KMS' ? encryption : undefined
  return {
    ...(type && { ServerSideEncryption: type === 'SSE-KMS' ? 'aws:kms' : 'AES256' }),
    SSEKMSKeyId: kms?.keyId,
    SSEKMSEncryptionContext: kms?.context && Buffer.from(JSON.stringify(kms.context)).toString('base64'),
    ...(owner && { StorageClass: storageClass as StorageClass | undefined, Metadata: { [OWNER_METADATA]: owner } }),
  }
}
