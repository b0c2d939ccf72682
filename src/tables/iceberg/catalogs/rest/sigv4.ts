import { createHash, createHmac, type Hash, type Hmac } from 'node:crypto'
import { fromNodeProviderChain } from '@aws-sdk/credential-providers'
import { SignatureV4 } from '@smithy/signature-v4'
import { storageError } from '../../../../../filesystems/remote/failures.js'
import type { HttpRequest } from '../../../../../filesystems/remote/http.js'

/** Gives the request's headers with the signature among them. */
export type Signer = (request: HttpRequest) => Promise<Record<string, string>>

type Data = string | ArrayBuffer | ArrayBufferView

function bytesOf(data: Data): string | Uint8Array {
  if (typeof data === 'string') return data
  return ArrayBuffer.isView(data) ? new Uint8Array(data.buffer, data.byteOffset, data.byteLength) : new Uint8Array(data)
}

class Sha256 {
  readonly #hash: Hash | Hmac

  constructor(secret?: Data) {
    this.#hash = secret === undefined ? createHash('sha256') : createHmac('sha256', bytesOf(secret))
  }

  update(data: Data): void {
    this.#hash.update(bytesOf(data))
  }

  async digest(): Promise<Uint8Array> {
    return this.#hash.digest()
  }
}

async function defaultRegion(): Promise<string> {
  const { S3Client } = await import('@aws-sdk/client-s3')
  return new S3Client({}).config.region()
}

export function awsSigner(place: string, service: string, region: string | undefined): Signer {
  // The chain keeps its credentials, and renews them before they expire.
  const credentials = fromNodeProviderChain()
  let knownRegion = region
  return async ({ method, url, headers, body }) => {
    const { protocol, host, hostname, pathname: path, searchParams } = new URL(url)
    try {
      knownRegion ??= await defaultRegion()
      const signer = new SignatureV4({ service, region: knownRegion, credentials, sha256: Sha256 })
      const request = { method, protocol, hostname, path, query: Object.fromEntries(searchParams) }
      return (await signer.sign({ ...request, headers: { ...headers, host }, body: body?.[0] })).headers
    } catch (error) {
      const problem = `the request cannot be signed (${(error as Error).message.split('\n')[0]})`
      throw storageError('MISCONFIGURED', place, problem, 'Set AWS_REGION, and AWS_PROFILE or a pair of keys')
    }
  }
}
