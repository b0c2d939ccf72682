import assert from 'node:assert/strict'
import { StorageError, type StorageErrorCode } from '../../base/errors.js'
import { isVisiblePath, relativeTo } from '../../base/paths.js'
import type { FileSystem } from '../../contracts/file-system.js'
import { readAll } from '../../io/files.js'

/** One promise of a contract. Register it with any test runner: `it(check.name, check.run)`. */
export interface ContractCheck {
  readonly name: string
  run(): Promise<void>
}

/** An empty place in a store, made afresh for each check. */
export interface TestStore {
  /** The location of an empty folder. */
  readonly root: string
  /** A new client of the same store, as another process would have. */
  connect(): FileSystem | Promise<FileSystem>
  /** What `list` cannot show, such as open uploads. */
  hiddenLeftovers?(): Promise<readonly string[]>
  dispose?(): Promise<void> | void
}

export type StoreFactory = () => TestStore | Promise<TestStore>

export type StoreChecks = Readonly<Record<string, (fileSystem: FileSystem, store: TestStore) => Promise<void>>>

export function withStore(create: StoreFactory, checks: StoreChecks): ContractCheck[] {
  return Object.entries(checks).map(([name, check]) => ({
    name,
    run: async () => {
      const store = await create()
      try {
        await check(await store.connect(), store)
      } finally {
        await store.dispose?.()
      }
    },
  }))
}

export function failsWith(call: () => Promise<unknown>, ...codes: StorageErrorCode[]): Promise<void> {
  return assert.rejects(call, (error) => {
    assert.ok(
      error instanceof StorageError && codes.includes(error.code),
      `expected ${codes.join(' or ')}, got ${error}`,
    )
    return true
  })
}

export async function collect<T>(items: AsyncIterable<T>): Promise<T[]> {
  const all: T[] = []
  for await (const item of items) all.push(item)
  return all
}

/** The paths of all files below `root`, hidden ones too, relative to it and sorted. */
export async function allFiles(fileSystem: FileSystem, root: string): Promise<string[]> {
  const files = await collect(fileSystem.list(root, { recursive: true }))
  return files.map((file) => relativeTo(root, file.path) ?? file.path).sort()
}

/** The content of each file that a query engine would see, by its path relative to `root`. */
export async function visibleFiles(fileSystem: FileSystem, root: string): Promise<Record<string, Buffer>> {
  const files: Record<string, Buffer> = {}
  for await (const file of fileSystem.list(root, { recursive: true })) {
    const name = relativeTo(root, file.path)!
    if (isVisiblePath(name)) files[name] = Buffer.from(await readAll(fileSystem, file))
  }
  return files
}

/** Bytes in which no long run repeats, so that a misplaced block shows. */
export function patternedBytes(length: number, seed: number): Buffer {
  const words = new Uint32Array(Math.ceil(length / 4))
  for (let index = 0; index < words.length; index++) words[index] = Math.imul(index + seed * 7919 + 1, 0x9e3779b1)
  return Buffer.from(words.buffer, 0, length)
}
