import { describe, it } from 'vitest'
import { MiB } from '../../src/base/units.js'
import { fileSystemContract, recoverableWriterContract } from '../../src/testing/index.js'
import { strictS3, strictS3WithTinyParts } from '../support/stores/clients.js'
import { faultChecks } from '../support/stores/store-checks.js'

describe('S3', () => {
  const checks = [
    ...fileSystemContract(strictS3),
    ...recoverableWriterContract(strictS3, { writeSizes: [20_000, 5 * MiB + 1000] }),
  ]
  for (const check of checks) it(check.name, check.run)
})

describe('S3 with faults', () => faultChecks(strictS3WithTinyParts, { partBytes: 200 }))

describe('S3 with an entropy key', () => {
  const create = async () => ({ ...(await strictS3({ entropyKey: '_e_' })), root: 's3a://bucket/_e_/job' })
  for (const check of fileSystemContract(create)) it(check.name, check.run)
})
