import { parentOf } from '../../src/base/paths.js'
import type { Disk } from './disk.js'
import { hasErrno, unless } from './errno.js'

const ROOT = /^(?:[a-z][a-z\d+.-]*:)?\/*$/i
const MAX_REMEMBERED = 20_000

/** Makes folders that survive a power loss. */
export class DurableFolders {
  readonly #disk: Disk
  readonly #ensured = new Map<string, Promise<void>>()

  constructor(disk: Disk) {
    this.#disk = disk
  }

  /** Runs a call that creates `path`, with its folder in place, even if someone removes the empty folder meanwhile. */
  async creating<T>(path: string, create: () => Promise<T>): Promise<T> {
    for (let attempt = 1; ; attempt++) {
      try {
        await this.#ensure(parentOf(path))
        return await create()
      } catch (error) {
        if (attempt === 3 || !hasErrno(error, 'ENOENT')) throw error
        this.#ensured.clear()
      }
    }
  }

  forget(folder: string): void {
    this.#ensured.delete(folder)
  }

  #ensure(folder: string): Promise<void> {
    if (ROOT.test(folder)) return Promise.resolve()
    let ensured = this.#ensured.get(folder)
    if (ensured === undefined) {
      if (this.#ensured.size >= MAX_REMEMBERED) this.#ensured.clear()
      ensured = this.#make(folder)
      this.#ensured.set(folder, ensured)
      ensured.catch(() => this.forget(folder))
    }
    return ensured
  }

  async #make(folder: string): Promise<void> {
    const parent = parentOf(folder)
    await this.#ensure(parent)
    try {
      await this.#disk.makeFolder(folder)
    } catch (error) {
      if (!hasErrno(error, 'EEXIST')) throw error
      // A process that was killed may have made it without syncing. An ancestor that we may not sync is not ours.
      await unless(['EACCES', 'EPERM', 'EROFS'], this.#disk.syncFolder(parent))
      return
    }
    await this.#disk.syncFolder(parent)
  }
}
