import { joinPath, relativeTo } from '../base/paths.js'

const SCHEMES: Readonly<Record<string, string>> = { s3a: 's3', s3n: 's3', gcs: 'gs' }

/** A path that a table records, as a location of ours. Nothing in it is unescaped. */
export function locationOf(recorded: string): string {
  return recorded
    .replace(/^file:(?:\/\/(?:localhost)?(?=\/)|\/\/(?=[^/])|)/i, '')
    .replace(/^\/(?=[A-Za-z]:\/)/, '')
    .replace(/^(\w+)(?=:\/\/)/, (scheme) => SCHEMES[scheme.toLowerCase()] ?? scheme.toLowerCase())
    .replace(/(?<=.)\/+$/, '')
}

/** Translates between the paths that a table records and where its files are, which differ once it has been moved. */
export class Relocation {
  readonly #recordedRoot: string
  readonly #root: string

  constructor(recordedRoot: string, root: string) {
    this.#recordedRoot = recordedRoot.replace(/(?<=.)\/+$/, '')
    this.#root = root
  }

  get isMoved(): boolean {
    return locationOf(this.#recordedRoot) !== locationOf(this.#root)
  }

  actual(recorded: string): string {
    const path = locationOf(recorded)
    // What was added after a move is recorded where it is.
    const [own, moved] = [this.#root, this.#recordedRoot].map((root) => relativeTo(locationOf(root), path))
    const inside = own !== undefined && (moved === undefined || own.length < moved.length) ? own : moved
    return inside === undefined ? path : joinPath(this.#root, inside)
  }

  /** A file that is added to a moved table gets its true path, which engines find without being told of the move. */
  recorded(actual: string): string {
    const inside = relativeTo(this.#root, actual)
    return inside === undefined || this.isMoved ? actual : joinPath(this.#recordedRoot, inside)
  }
}
