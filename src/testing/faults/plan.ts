import { Random } from '../../base/random.js'

export const FAULTS = [
  /** Fails without any effect. */
  'error',
  /** Takes effect, and then fails. */
  'lost-answer',
  /** A write takes its bytes in several goes. */
  'short-write',
  /** A write stores some of its bytes, and fails. */
  'torn-write',
  'disk-full',
  'failed-sync',
  'throttle',
  'delay',
  /** A read gives fewer bytes than it should, and no error. */
  'short-read',
  /** This operation and every later one fail without effect, as if the process were gone. */
  'crash',
] as const

export type Fault = (typeof FAULTS)[number]

export interface Operation {
  /** Counts from 0. */
  readonly index: number
  /** The method: `create`, `write`, `commit`, and so on. */
  readonly name: string
  readonly path: string
}

export interface ScriptedFault<Kind extends string = Fault> {
  readonly fault: Kind
  /** It strikes the first operation from this index on that it can apply to. Default: 0. */
  readonly at?: number | undefined
  /** Only operations of this name. */
  readonly on?: string | undefined
  readonly path?: RegExp | undefined
  /** Default: once. */
  readonly times?: number | undefined
}

export interface FaultOptions {
  readonly script?: readonly ScriptedFault[] | undefined
  /** Also strike at random. */
  readonly seed?: number | undefined
  /** The share of operations that random faults strike. Default: 0.02. */
  readonly rate?: number | undefined
  /** Default: all but `crash`. */
  readonly faults?: readonly Fault[] | undefined
}

const ONLY_ON: Readonly<Record<string, readonly string[]>> = {
  'short-write': ['write'],
  'torn-write': ['write'],
  'disk-full': ['write', 'create', 'persist', 'closeForCommit', 'link', 'makeFolder'],
  'failed-sync': ['persist', 'closeForCommit', 'sync', 'syncFolder'],
  'short-read': ['read', 'stream'],
}

/** Decides which fault, if any, strikes each operation. */
export class FaultPlan<Kind extends string = Fault> {
  readonly #script: { readonly entry: ScriptedFault<Kind>; left: number }[]
  readonly #random: Random | undefined
  readonly #rate: number
  readonly #faults: readonly Kind[]

  constructor(
    options: Omit<FaultOptions, 'script'> & { readonly script?: readonly ScriptedFault<Kind>[] | undefined },
  ) {
    this.#script = (options.script ?? []).map((entry) => ({ entry, left: entry.times ?? 1 }))
    this.#random = options.seed === undefined ? undefined : new Random(options.seed, 'faults')
    this.#rate = options.rate ?? 0.02
    this.#faults = (options.faults ?? FAULTS.filter((fault) => fault !== 'crash')) as readonly Kind[]
  }

  faultFor({ index, name, path }: Operation): Kind | undefined {
    const applies = (fault: Kind): boolean => ONLY_ON[fault]?.includes(name) ?? true
    for (const scripted of this.#script) {
      const { fault, at = 0, on = name, path: pattern } = scripted.entry
      if (scripted.left === 0 || index < at || on !== name || !applies(fault) || (pattern && path.search(pattern) < 0))
        continue
      scripted.left--
      return fault
    }
    return this.#random?.chance(this.#rate) ? this.#random.pick(this.#faults.filter(applies)) : undefined
  }
}

/** Runs one operation of a wrapped layer. `perform` is told the fault that it has to act out, if any. */
export type Interceptor = <Result>(
  name: string,
  path: string,
  perform: (fault: Fault | undefined) => Promise<Result>,
) => Promise<Result>
