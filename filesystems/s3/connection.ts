import { createHash } from 'node:crypto'
import { crc32 } from 'node:zlib'
import { S3Client, type S3ClientConfig } from '@aws-sdk/client-s3'
import { UsageError } from '../../src/base/errors.js'
import type { RetryPolicy } from '../../src/base/retry.js'
import { splitLocation } from '../remote/location.js'
import { toS3Error } from './errors.js'
import type { S3Options } from './options.js'

export type S3Address = { readonly Bucket: string; readonly Key: string }

export type S3Call<T> = (client: S3Client, address: S3Address, options: { abortSignal: AbortSignal }) => Promise<T>

async function credentialsOf(options: S3Options, region: string): Promise<S3ClientConfig> {
  const { anonymous, assumeRole, credentials, endpoint } = options
  if (anonymous)
    return { credentials: { accessKeyId: '', secretAccessKey: '' }, signer: { sign: async (request) => request } }
  if (assumeRole === undefined) return { credentials }
  const { fromTemporaryCredentials } = await import('@aws-sdk/credential-providers')
  const { arn, externalId, sessionName = 'millrace' } = assumeRole
  // A store outside AWS hands out roles itself, and its keys must not be sent to AWS.
  const isAws = endpoint === undefined || /\.amazonaws\.com(\.cn)?$/.test(new URL(endpoint).hostname)
  const stsEndpoint = process.env.AWS_ENDPOINT_URL_STS || (isAws ? undefined : endpoint)
  return {
    credentials: fromTemporaryCredentials({
      params: { RoleArn: arn, ExternalId: externalId, RoleSessionName: sessionName },
      masterCredentials: credentials,
      clientConfig: { region, endpoint: stsEndpoint, maxAttempts: 1 },
    }),
  }
}

async function createClient(options: S3Options): Promise<S3Client> {
  const { endpoint, pathStyle, checksums } = options
  const region = options.region ?? (await new S3Client({ endpoint }).config.region().catch(() => 'us-east-1'))
  return new S3Client({
    region,
    endpoint,
    forcePathStyle: pathStyle,
    maxAttempts: 1,
    requestHandler: { connectionTimeout: 10_000, httpAgent: { maxSockets: 128 }, httpsAgent: { maxSockets: 128 } },
    // A checksum covers a whole object, and reads are ranged.
    responseChecksumValidation: 'WHEN_REQUIRED',
    ...(checksums !== undefined && { requestChecksumCalculation: checksums ? 'WHEN_SUPPORTED' : 'WHEN_REQUIRED' }),
    ...(await credentialsOf(options, region)),
  })
}

/** Replaces the marker by a hash of the key up to the next name, so that all of a job's files share one prefix. */
function withEntropy(key: string, marker: string): string {
  const names = key.split('/')
  const index = names.indexOf(marker)
  if (index < 0) return key
  if (!names[index + 1]) {
    const problem = `nothing follows the entropy key in ${JSON.stringify(key)}`
    throw new UsageError({ problem, remedy: `Add a name for the job, as in ${marker}/orders` })
  }
  const hash = createHash('sha256').update(names.slice(0, index + 2).join('/'))
  return names.with(index, hash.digest('hex').slice(0, 8)).join('/')
}

/** The client, and the way from a location to a request and from its failure to an error of ours. */
export class S3Connection {
  readonly options: S3Options
  readonly #retry: RetryPolicy
  #client: Promise<S3Client> | undefined

  constructor(options: S3Options, retry: RetryPolicy) {
    this.options = options
    this.#retry = retry
    this.#client = options.client && Promise.resolve(options.client)
  }

  address(path: string): S3Address {
    const { authority, key } = splitLocation(path)
    const { entropyKey } = this.options
    return { Bucket: authority, Key: entropyKey ? withEntropy(key, entropyKey) : key }
  }

  send<T>(path: string, call: S3Call<T>): Promise<T> {
    return this.#retry.run(path, (signal) => this.sendOnce(path, signal, call))
  }

  async sendOnce<T>(path: string, abortSignal: AbortSignal, call: S3Call<T>): Promise<T> {
    const address = this.address(path)
    try {
      return await call(await this.#connect(), address, { abortSignal })
    } catch (error) {
      throw toS3Error(path, error)
    }
  }

  async usesChecksums(): Promise<boolean> {
    return (
      this.options.checksums ?? (await (await this.#connect()).config.requestChecksumCalculation()) !== 'WHEN_REQUIRED'
    )
  }

  #connect(): Promise<S3Client> {
    this.#client ??= createClient(this.options)
    return this.#client
  }
}

export function crc32Header(bytes: Uint8Array): string {
  const header = Buffer.alloc(4)
  header.writeUInt32BE(bytes.length === 0 ? 0 : crc32(bytes))
  return header.toString('base64')
}
