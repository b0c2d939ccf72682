import { Random } from '../../../base/random.js'
import { BAD_LINE, type Catalogue, type InputPart, type Workload, workloadOf } from '../copy/workload.js'
import type { SimulatedRecord } from '../formats.js'
import type { Scenario } from '../scenario.js'
import { START_MS } from '../scheduler.js'
import type { TableChoices } from './choices.js'

const HOUR_MS = 3_600_000
/** The other engine's rows have the ids above this. */
export const FOREIGN_IDS = 1000

export type TableRecord = SimulatedRecord & Readonly<Record<string, unknown>>

export interface TableWorkload extends Workload {
  readonly records: readonly TableRecord[]
  /** The input files of each bounded run. */
  readonly rounds: readonly (readonly InputPart[])[]
}

function timeOf(id: number, { partitionBy }: TableChoices): { at?: string } {
  const at = new Date(START_MS + ((id >> 2) % 3) * 8 * HOUR_MS).toISOString()
  return partitionBy.some((term) => term.endsWith('(at)')) ? { at } : {}
}

/** The row of the other engine's commit number `mark`. Now and then it brings a column. */
export function foreignRecord(mark: number, choices: TableChoices): TableRecord {
  const id = FOREIGN_IDS + mark
  const added = mark % 4 === 0 && { [`foreign${mark}`]: 'new' }
  return { id, key: mark % 2 === 0 ? 'a' : 'foreign', note: 'foreign', amount: mark, ...timeOf(id, choices), ...added }
}

/** A record's partition values as text, worked out without the table's code. */
export function partitionOf({ id, key, at }: TableRecord, { partitionBy }: TableChoices): string[] {
  const values: Readonly<Record<string, unknown>> = {
    key,
    'day(at)': String(at).slice(0, 10),
    'hour(at)': Math.floor(Date.parse(String(at)) / HOUR_MS),
    'truncate(10, id)': id - (id % 10),
  }
  return partitionBy.map((term) => String(values[term]))
}

export async function tableWorkloadOf(scenario: Scenario, catalogue: Catalogue): Promise<TableWorkload> {
  const { jsonl } = catalogue
  const choices = scenario.table!
  const plain = await workloadOf(scenario, { ...catalogue, formats: [jsonl] })
  const random = new Random(scenario.seed, 'rounds')
  // An accident needs a run whose state is kept, one that outdates it, and one for what comes after.
  const roundCount = scenario.runtime === 'two-phase' ? 1 : choices.stateAccident ? 3 : random.between(1, 2)
  const roundOf = (index: number): number => Math.max(0, index - Math.max(0, plain.parts.length - roundCount))
  const last = plain.records.length - 1
  const wideId =
    choices.widening === 'fraction' ? plain.parts.findLast((_, index) => roundOf(index) === 0)!.ids.at(-1) : last
  const records = plain.records.map((record) => ({
    ...record,
    ...timeOf(record.id, choices),
    ...(choices.widening && record.id === wideId && { amount: choices.widening === 'fraction' ? 0.5 : 2 ** 40 }),
    ...(record.id > last - 3 && { extra: record.id }),
    // The checker knows the physical names only of top-level columns.
    ...(record.id === last && { details: choices.mapsColumns ? [record.id] : { sizes: [record.id] } }),
  }))
  const parts = plain.parts.map((part, index) => {
    const lines = part.ids.map((id) => JSON.stringify(records[id]))
    if (scenario.quarantine && index === 0) lines.push(BAD_LINE)
    return { ...part, bytes: Buffer.from(`${lines.join('\n')}\n`) }
  })
  const rounds = Array.from({ length: roundCount }, (_, round) => parts.filter((_, index) => roundOf(index) === round))
  return { ...plain, records, parts, rounds: rounds.filter((round) => round.length > 0) }
}
