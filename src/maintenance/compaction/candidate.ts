import { createHash } from 'node:crypto'
import type { FileStatus } from '../../contracts/file-system.js'
import type { Traits } from '../../contracts/merger.js'

const LONG_TRAIT = 64

/** A small file that can be merged with others that have its traits. */
export interface Candidate {
  readonly file: FileStatus
  /** Counted by reading every one. */
  readonly rows: number
  readonly traits: Traits
}

/** Candidates that agree, with all that is known of their traits. */
export interface Group<Member extends Candidate> {
  traits: Traits
  readonly members: Member[]
}

/** A small file that is not merged. */
export type LeftFile = {
  readonly path: string
  readonly reason: string
}

/** A small file whose rows have a wider schema in the merged one. */
export type WidenedFile = {
  readonly path: string
  readonly change: string
}

/** Files that become one. */
export interface PlannedMerge {
  readonly inputs: readonly FileStatus[]
  /** What the merged file's name starts with. Default: `part`. */
  readonly prefix?: string
  readonly extension: string
  readonly widened: readonly WidenedFile[]
  /** The bytes of the merged file. Returns the number of its rows, or throws if that is not the number in the inputs. */
  write(path: string): AsyncGenerator<Uint8Array, number>
}

/** Traits that take little memory. A schema can have megabytes, and a folder many thousands of files. */
export function condensed(traits: Traits): Traits {
  const digest = (value: string): string => createHash('sha256').update(value).digest('base64')
  return Object.fromEntries(
    Object.entries(traits).flatMap(([name, value]) =>
      value === undefined ? [] : [[name, value.length > LONG_TRAIT ? digest(value) : value]],
    ),
  )
}

/** The name of the first trait on which the two disagree. */
export function findDifference(a: Traits, b: Traits): string | undefined {
  for (const name in a) if (a[name] !== undefined && a[name] !== (b[name] ?? a[name])) return name
  return undefined
}

export function groupByTraits<Member extends Candidate>(candidates: readonly Member[]): Group<Member>[] {
  const groups: Group<Member>[] = []
  for (const candidate of candidates) {
    const group = groups.find(({ traits }) => findDifference(traits, candidate.traits) === undefined)
    if (group === undefined) groups.push({ traits: candidate.traits, members: [candidate] })
    else {
      group.traits = { ...candidate.traits, ...group.traits }
      group.members.push(candidate)
    }
  }
  return groups
}
