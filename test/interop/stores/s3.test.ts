import { GetObjectCommand, S3Client } from '@aws-sdk/client-s3'
import { expect, it } from 'vitest'
import { MiB } from '../../../src/base/units.js'
import { patternedBytes } from '../../../src/testing/contracts/check.js'
import { S3_KEYS } from '../../support/stores/clients.js'
import { useStore } from '../../support/stores/store-checks.js'
import { REAL_STORES } from '../support/stores.js'
import { commonChecks } from './common-checks.js'

const running = commonChecks(REAL_STORES.s3, { requestCounts: [1, 3, 10], partBytes: 5 * MiB })

it('writes under an assumed role, encrypted and in a storage class, as the SDK then sees', async () => {
  const { server, root, connect } = await useStore(running.createStore())
  const { writer } = connect({
    assumeRole: { arn: 'arn:aws:iam::123456789012:role/lake', externalId: 'agreed' },
    encryption: { type: 'SSE-KMS', keyId: 'alias/lake', context: { team: 'data' } },
    storageClass: 'STANDARD_IA',
  })
  const [stream, content] = [await writer.open(`${root}/out`, `${root}/_w/.1`), patternedBytes(6 * MiB, 1)]
  await stream.write(content)
  await writer.commit(await stream.closeForCommit())
  const [assumption, ...rest] = server.requests
  expect(assumption.headers.authorization).toContain('/sts/')
  expect(rest.every(({ headers }) => headers['x-amz-security-token'])).toBe(true)

  const client = new S3Client({ endpoint: server.url, region: 'us-east-1', credentials: S3_KEYS, forcePathStyle: true })
  const object = await client.send(new GetObjectCommand({ Bucket: root.split('/')[2], Key: 'root/out' }))
  expect(object).toMatchObject({
    StorageClass: 'STANDARD_IA',
    ServerSideEncryption: 'aws:kms',
    SSEKMSKeyId: 'alias/lake',
  })
  expect(content.equals(await object.Body.transformToByteArray())).toBe(true)
})

it('names a missing bucket', async () => {
  const { connect } = await useStore(running.createStore())
  await expect(connect().stat('s3://missing/a')).rejects.toThrow('the bucket does not exist')
})
