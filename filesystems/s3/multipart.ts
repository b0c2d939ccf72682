import {
  AbortMultipartUploadCommand,
  type CompletedPart,
  CompleteMultipartUploadCommand,
  CreateMultipartUploadCommand,
  ListMultipartUploadsCommand,
  ListPartsCommand,
  type Part,
  UploadPartCommand,
} from '@aws-sdk/client-s3'
import { MiB } from '../../src/base/units.js'
import { ignoring, nameTaken } from '../remote/failures.js'
import type { Multipart, UploadName } from '../remote/object-store.js'
import { crc32Header, type S3Connection } from './connection.js'
import { statusOf } from './errors.js'
import { objectParameters } from './options.js'

export const MIN_PART_BYTES = 5 * MiB

// Our ID also says whether the upload has checksums, since the setting may differ in the run that completes it.
const WITH_CRC32 = 'crc32:'
const PLAIN = 'plain:'
const storeId = (id: string): string => id.slice(id.indexOf(':') + 1)

/** A receipt is the ETag, then a space and the checksum if there is one. */
function toPart(receipt: string, index: number): CompletedPart {
  const [ETag, ChecksumCRC32] = receipt.split(' ')
  return { PartNumber: index + 1, ETag, ChecksumCRC32 }
}

export class S3Multipart implements Multipart {
  readonly maxParts = 10_000
  readonly abortsSingly = true
  readonly minPartBytes: number
  readonly #s3: S3Connection

  constructor(s3: S3Connection) {
    this.#s3 = s3
    this.minPartBytes = s3.options.equalParts ? Number.POSITIVE_INFINITY : MIN_PART_BYTES
  }

  async begin(target: string, owner: string): Promise<string> {
    const ChecksumAlgorithm = (await this.#s3.usesChecksums()) ? ('CRC32' as const) : undefined
    const parameters = { ...objectParameters(this.#s3.options, owner), ChecksumAlgorithm }
    const { UploadId } = await this.#s3.send(target, (client, address, options) =>
      client.send(new CreateMultipartUploadCommand({ ...address, ...parameters }), options),
    )
    return (ChecksumAlgorithm ? WITH_CRC32 : PLAIN) + UploadId
  }

  async putPart({ target, id }: UploadName, number: number, bytes: Uint8Array): Promise<string> {
    const ChecksumCRC32 = id.startsWith(WITH_CRC32) ? crc32Header(bytes) : undefined
    const parameters = { UploadId: storeId(id), PartNumber: number, Body: bytes, ChecksumCRC32 }
    const { ETag } = await this.#s3.send(target, (client, address, options) =>
      client.send(new UploadPartCommand({ ...address, ...parameters }), options),
    )
    return ChecksumCRC32 ? `${ETag} ${ChecksumCRC32}` : ETag!
  }

  async complete(upload: UploadName, receipts: readonly string[]): Promise<boolean> {
    const parts = receipts.map(toPart)
    if (await this.#complete(upload, parts)) return true
    // Under SSE-KMS, a try that arrived late gives the same bytes a new ETag. Only the checksum can vouch for them.
    const stored = await this.#storedParts(upload)
    const isSame = ({ PartNumber, ChecksumCRC32 }: CompletedPart): boolean =>
      ChecksumCRC32 !== undefined && stored.get(PartNumber!)?.ChecksumCRC32 === ChecksumCRC32
    if (!parts.every(isSame)) return false
    return this.#complete(
      upload,
      parts.map((part) => ({ ...part, ETag: stored.get(part.PartNumber!)!.ETag })),
    )
  }

  async check({ target, id }: UploadName): Promise<void> {
    await this.#s3.send(target, (client, address, options) =>
      client.send(new ListPartsCommand({ ...address, UploadId: storeId(id), MaxParts: 1 }), options),
    )
  }

  async list(target: string): Promise<string[]> {
    const { Bucket, Key } = this.#s3.address(target)
    const ids: string[] = []
    for (let markers = {}; ; ) {
      const command = new ListMultipartUploadsCommand({ Bucket, Prefix: Key, ...markers })
      const page = await this.#s3.send(target, (client, _address, options) => client.send(command, options))
      for (const upload of page.Uploads ?? []) if (upload.Key === Key) ids.push(PLAIN + upload.UploadId)
      if (!page.IsTruncated) return ids
      markers = { KeyMarker: page.NextKeyMarker, UploadIdMarker: page.NextUploadIdMarker }
    }
  }

  async abort(target: string, id: string): Promise<void> {
    const call = this.#s3.send(target, (client, address, options) =>
      client.send(new AbortMultipartUploadCommand({ ...address, UploadId: storeId(id) }), options),
    )
    await ignoring(['STAGED_DATA_LOST', 'NOT_FOUND'], call)
  }

  #complete({ target, id }: UploadName, Parts: CompletedPart[]): Promise<boolean> {
    const parameters = { UploadId: storeId(id), MultipartUpload: { Parts }, IfNoneMatch: '*' }
    return this.#s3.send(target, async (client, address, options) => {
      try {
        const { ETag } = await client.send(new CompleteMultipartUploadCommand({ ...address, ...parameters }), options)
        // The status comes before the work is done, so only the body tells of success.
        if (ETag === undefined) throw new Error('the answer ended before the upload was complete')
        return true
      } catch (error) {
        if ((error as Error).name === 'InvalidPart') return false
        throw statusOf(error) === 412 || (error as Error).name === 'PreconditionFailed' ? nameTaken(target) : error
      }
    })
  }

  async #storedParts({ target, id }: UploadName): Promise<Map<number, Part>> {
    const parts = new Map<number, Part>()
    for (let PartNumberMarker: string | undefined; ; ) {
      const page = await this.#s3.send(target, (client, address, options) =>
        client.send(new ListPartsCommand({ ...address, UploadId: storeId(id), PartNumberMarker }), options),
      )
      for (const part of page.Parts ?? []) parts.set(part.PartNumber!, part)
      if (!page.IsTruncated) return parts
      PartNumberMarker = page.NextPartNumberMarker
    }
  }
}
