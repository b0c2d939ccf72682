import { type FileSplit, splitBytes } from './split.js'

export interface ReaderInfo {
  readonly id: string
  readonly host?: string | undefined
}

/** Decides which reader gets which split. It needs no state of its own across a restore: it is given the splits again. */
export interface SplitAssigner {
  /** New splits, and those that come back from a failed reader. */
  add(splits: readonly FileSplit[]): void
  /** Undefined only if none is left. */
  next(reader: ReaderInfo): FileSplit | undefined
}

/** In the order of the listing. */
export function simpleAssigner(): SplitAssigner {
  let queue: FileSplit[] = []
  let taken = 0
  return {
    add(splits) {
      if (taken > 1000) [queue, taken] = [queue.slice(taken), 0]
      for (const split of splits) queue.push(split)
    },
    next: () => (taken < queue.length ? queue[taken++] : undefined),
  }
}

/** The largest first, so that readers finish at about the same time. */
export function sizeBalancedAssigner(): SplitAssigner {
  const queue: FileSplit[] = []
  let isSorted = true
  const bytesLeft = (split: FileSplit): number => splitBytes(split) - (split.doneBytes ?? 0)
  return {
    add(splits) {
      for (const split of splits) queue.push(split)
      isSorted = false
    },
    next() {
      if (!isSorted) queue.sort((a, b) => bytesLeft(a) - bytesLeft(b))
      isSorted = true
      return queue.pop()
    },
  }
}

/** `Node7.example.com:9866` and `node7` are one host. An IP address stays whole. */
export function normalizeHost(host: string): string {
  const name = host.trim().toLowerCase()
  if (/^[\da-f]*:[\da-f]*:/.test(name)) return name
  const withoutPort = name.replace(/:\d+$/, '').replace(/^\[|\]$/g, '')
  return /:|^(?:\d{1,3}\.){3}\d{1,3}$/.test(withoutPort) ? withoutPort : withoutPort.split('.')[0]!
}

/** A reader's local splits first. Of the others, one whose hosts are idle or have most other work of their own. */
export function localityAwareAssigner(): SplitAssigner {
  const hostsOf = new Map<FileSplit, readonly string[]>()
  const splitsOn = new Map<string, Set<FileSplit>>()
  const readerHosts = new Set<string>()
  const onNoHost = simpleAssigner()
  let lastReader = { given: '', host: '' }

  /** What other readers lose if this split is taken: nothing if it is not theirs, and more the less else they have. */
  const harmOf = (split: FileSplit, taker: string): number =>
    hostsOf
      .get(split)!
      .reduce(
        (sum, host) => (host === taker ? sum : sum + (readerHosts.has(host) ? 1 : 1e-6) / splitsOn.get(host)!.size),
        0,
      )

  const leastHarmful = (candidates: Iterable<FileSplit>, taker: string): FileSplit | undefined => {
    let best: { split: FileSplit; harm: number } | undefined
    for (const split of candidates) {
      const harm = harmOf(split, taker)
      if (harm === 0) return split
      if (best === undefined || harm < best.harm) best = { split, harm }
    }
    return best?.split
  }

  return {
    add(splits) {
      for (const split of splits) {
        if (split.hosts.length === 0) {
          onNoHost.add([split])
          continue
        }
        const hosts = [...new Set(split.hosts.map(normalizeHost))]
        hostsOf.set(split, hosts)
        for (const host of hosts) splitsOn.set(host, (splitsOn.get(host) ?? new Set()).add(split))
      }
    },
    next(reader) {
      const given = reader.host ?? ''
      if (given !== lastReader.given) lastReader = { given, host: normalizeHost(given) }
      const { host } = lastReader
      readerHosts.add(host)
      const local = splitsOn.has(host) ? leastHarmful(splitsOn.get(host)!, host) : undefined
      const free = local === undefined ? onNoHost.next(reader) : undefined
      if (free !== undefined) return free
      const split = local ?? leastHarmful(hostsOf.keys(), host)
      if (split === undefined) return undefined
      for (const other of hostsOf.get(split)!) splitsOn.get(other)!.delete(split)
      hostsOf.delete(split)
      return split
    },
  }
}
