import { afterAll, beforeAll, describe } from 'vitest'
import { startLake } from './engines.js'
import { deltaChecks, icebergChecks } from './foreign-checks.js'
import { jobChecks } from './job-checks.js'
import { sharingChecks } from './sharing-checks.js'
import { valueChecks } from './value-checks.js'

// One file, because Spark takes longer to start than most checks take to run.
const lake = {}
beforeAll(async () => void Object.assign(lake, await startLake({ withCatalog: true, withSpark: true })))
afterAll(() => lake.stop?.())

describe('jobs', () => jobChecks(lake))
describe('values', () => valueChecks(lake))
describe("other engines' Delta tables", () => deltaChecks(lake))
describe("other engines' Iceberg tables", () => icebergChecks(lake))
describe('sharing', () => sharingChecks(lake))
