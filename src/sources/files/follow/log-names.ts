import { baseName, joinPath, parentOf } from '../../../base/paths.js'
import { COMPRESSIONS } from '../../../registry/compressions.js'

// app.log.1 and app.log-20260131, with the date in any order.
const SUFFIX = /^(?:(?:\.\d+)+|[-_.]?\d(?:[-_.T]?\d){5,})$/i
const BACKUP = /(?<=.)\.(?:old|bak)$/i

/** The path without the extension of a codec. */
export function unpackedPath(path: string): string {
  const extension = path.slice(path.lastIndexOf('.')).toLowerCase()
  return COMPRESSIONS.some(({ extensions }) => extensions.includes(extension)) ? path.slice(0, -extension.length) : path
}

export function isPacked(path: string): boolean {
  return unpackedPath(path) !== path
}

export function isBackup(path: string): boolean {
  return BACKUP.test(unpackedPath(path))
}

/** The beginnings of a name that some rotation would have extended to it, shortest first. */
function stemsOf(name: string): string[] {
  const cuts = Array.from(name.matchAll(/(?<=.)[-_.](?=\d)|(?<=[a-z])(?=\d)/gi), ({ index }) => index)
  return cuts.filter((cut) => SUFFIX.test(name.slice(cut))).map((cut) => name.slice(0, cut))
}

/** `isCertain` is false for names that live logs and hand-made copies have too, such as app.1.log and app.log.bak. */
type FormerName = { readonly name: string; readonly isCertain: boolean }

/** The names that a file may have had before it was rotated, earliest first. */
function formerNamesOf(path: string): FormerName[] {
  const own = baseName(unpackedPath(path))
  const original = own.replace(BACKUP, '')
  const names = original === own ? stemsOf(own) : [...stemsOf(original), original]
  // logrotate's `extension` puts the number or date before the extension.
  const [, stem = '', extension] = /^(.+)(\.[a-z]+)$/i.exec(names[0] ?? own) ?? []
  return [
    ...stemsOf(stem).map((start) => ({ name: start + extension, isCertain: false })),
    ...names.map((name) => ({ name, isCertain: original === own })),
  ]
}

/** The shortest name that a file may have had before it was rotated and compressed. Any other file's own. */
export function logNameOf(path: string): string {
  return formerNamesOf(path)[0]?.name ?? baseName(unpackedPath(path))
}

/** Whether one file's name could be made from another's by rotation. */
export function mayComeFrom(path: string, original: string): boolean {
  return formerNamesOf(path).some(({ name }) => name === baseName(original))
}

/** Tells which live log each rotated file has come from. */
export class LogFamilies {
  readonly #logNames = new Set<string>()
  /** The folders that have a followed file of each name. */
  readonly #homes = new Map<string, Set<string>>()

  /** `paths`: the files that are followed, or are about to be. */
  constructor(paths: Iterable<string>) {
    for (const path of paths) {
      const name = baseName(path)
      this.#logNames.add(logNameOf(path))
      this.#homes.set(name, (this.#homes.get(name) ?? new Set()).add(parentOf(path)))
    }
  }

  /** Whether some followed file has, or has come from, the same name. */
  isRelated(path: string): boolean {
    return this.#logNames.has(logNameOf(path))
  }

  /** The path of its live log, whether or not there is one. */
  logOf(path: string): string {
    const first = this.#originsOf(path)[0]?.path ?? unpackedPath(path)
    const name = formerNamesOf(first).find(({ isCertain }) => isCertain)?.name
    return name === undefined ? first : joinPath(parentOf(first), name)
  }

  /** How surely its name shows it to be a rotation of a followed file. Some programs write to a new dated name every day. */
  descentOf(path: string): 'certain' | 'possible' | 'none' {
    const origins = this.#originsOf(path)
    return origins.length === 0 ? 'none' : origins.some(({ isCertain }) => isCertain) ? 'certain' : 'possible'
  }

  /** The followed files that it may have come from. logrotate's `olddir` keeps the two in different folders. */
  #originsOf(path: string): { readonly path: string; readonly isCertain: boolean }[] {
    const folder = parentOf(path)
    return formerNamesOf(path).flatMap(({ name, isCertain }) => {
      const homes = this.#homes.get(name) ?? new Set()
      const home =
        [folder, parentOf(folder)].find((each) => homes.has(each)) ?? (homes.size === 1 ? [...homes][0] : undefined)
      return home === undefined ? [] : [{ path: joinPath(home, name), isCertain }]
    })
  }
}
