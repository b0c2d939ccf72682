import { afterAll, beforeAll, describe } from 'vitest'
import { startKafka } from './broker.mjs'
import { fixtureChecks } from './fixture-checks.js'
import { groupChecks } from './group-checks.js'
import { jobChecks } from './job-checks.js'
import { offsetChecks } from './offset-checks.js'
import { securityChecks } from './security-checks.js'
import { tableChecks } from './table-checks.js'
import { valueChecks } from './value-checks.js'

// One file, because a broker takes longer to start than most checks take to run.
const kafka = {}
beforeAll(async () => void Object.assign(kafka, await startKafka()))
afterAll(() => kafka.stop?.())

describe('values', () => valueChecks(kafka))
describe('offsets', () => offsetChecks(kafka))
describe('jobs', () => jobChecks(kafka))
describe('state fixtures', () => fixtureChecks(kafka))
describe('security', () => securityChecks(kafka))
describe('tables', () => tableChecks(kafka))
describe('groups', () => groupChecks(kafka))
