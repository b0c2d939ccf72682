import type { Clock } from '../../src/base/clock.js'
import { ByteBuffer } from '../../src/records/byte-buffer.js'
import type { Disk, DiskFile, DiskStat } from '../posix/disk.js'

interface FileNode {
  readonly id: number
  readonly content: ByteBuffer
  modifiedMs: number
  /** Files only grow, so what is durable is a prefix. */
  syncedBytes: number
}

interface FolderNode {
  readonly id: number
  entries: Map<string, Node>
  /** What each name that changed since the last sync was then. */
  readonly unsynced: Map<string, Node | undefined>
}

type Node = FileNode | FolderNode

export function errno(code: string): Error {
  // Most of these are expected and caught, and a stack trace costs more than the call that failed.
  return Object.assign(Object.create(Error.prototype) as Error, { code, message: code })
}

/** A disk in memory that knows which of its bytes and folder entries have been synced. */
export class MemoryDisk implements Disk {
  readonly #clock: Clock
  readonly #root: FolderNode = { id: 0, entries: new Map(), unsynced: new Map() }
  #nextId = 1

  constructor(clock: Clock) {
    this.#clock = clock
  }

  async open(path: string, mode: 'read' | 'create' | 'write'): Promise<DiskFile> {
    if (mode === 'create') {
      this.#add(path, { id: this.#nextId++, content: new ByteBuffer(), modifiedMs: this.#clock.now(), syncedBytes: 0 })
    }
    const node = this.#find(path)
    if ('entries' in node) throw errno('EISDIR')
    const { content } = node
    return {
      read: async (into, position) =>
        position >= content.length ? 0 : content.bytes.copy(into, 0, position, content.length),
      write: async (bytes, position) => {
        const end = Math.max(content.length, position + bytes.length)
        content.reserve(end - content.length)
        if (position > content.length) content.bytes.fill(0, content.length, position)
        content.bytes.set(bytes, position)
        content.length = end
        node.syncedBytes = Math.min(node.syncedBytes, position)
        node.modifiedMs = this.#clock.now()
        return bytes.length
      },
      stat: async () => statOf(node),
      sync: async () => {
        node.syncedBytes = content.length
      },
      close: async () => {},
    }
  }

  async stat(path: string): Promise<DiskStat> {
    return statOf(this.#find(path))
  }

  async realPath(path: string): Promise<string> {
    return path
  }

  async readFolder(path: string): Promise<string[]> {
    return [...this.#folder(path).entries.keys()]
  }

  async makeFolder(path: string): Promise<void> {
    this.#add(path, { id: this.#nextId++, entries: new Map(), unsynced: new Map() })
  }

  async removeFolder(path: string): Promise<void> {
    if (this.#folder(path).entries.size > 0) throw errno('ENOTEMPTY')
    this.#set(path, undefined)
  }

  async syncFolder(path: string): Promise<void> {
    this.#folder(path).unsynced.clear()
  }

  async link(existing: string, path: string): Promise<void> {
    this.#add(path, this.#find(existing))
  }

  async unlink(path: string): Promise<void> {
    if ('entries' in this.#find(path)) throw errno('EISDIR')
    this.#set(path, undefined)
  }

  /** Each change that was not synced survives or vanishes on its own. Unsynced bytes may be cut short or read as zeros. */
  losePower(random: () => number, folder: FolderNode = this.#root): void {
    for (const [name, before] of folder.unsynced) {
      if (random() < 0.3) continue
      if (before === undefined) folder.entries.delete(name)
      else folder.entries.set(name, before)
    }
    folder.unsynced.clear()
    for (const node of folder.entries.values()) {
      if ('entries' in node) this.losePower(random, node)
      else if (node.syncedBytes < node.content.length) {
        node.content.length = node.syncedBytes + Math.floor(random() * (node.content.length - node.syncedBytes + 1))
        if (random() < 0.5) node.content.bytes.fill(0, node.syncedBytes, node.content.length)
        node.syncedBytes = node.content.length
      }
    }
  }

  /** What a failed fsync does on Linux: the unsynced bytes are lost, yet the next fsync succeeds. */
  dropUnsyncedBytes(path: string): void {
    const node = this.#lookUp(path)
    if (node !== undefined && 'content' in node) node.content.bytes.fill(0, node.syncedBytes, node.content.length)
  }

  /** Empties a file durably, as log rotation does. Millrace itself never does that. */
  truncate(path: string): void {
    const node = this.#find(path)
    if ('entries' in node) throw errno('EISDIR')
    node.content.length = node.syncedBytes = 0
    node.modifiedMs = this.#clock.now()
  }

  /** The files below a folder, at once and without a copy. Hidden ones are left out unless asked for. */
  peek(folder: string, include: (name: string) => boolean): Map<string, Uint8Array> {
    const files = new Map<string, Uint8Array>()
    const visit = (path: string, node: Node | undefined): void => {
      if (node === undefined) return
      if ('content' in node) files.set(path, node.content.view())
      else for (const [name, child] of node.entries) if (include(name)) visit(`${path}/${name}`, child)
    }
    visit(folder, this.#lookUp(folder))
    return files
  }

  #lookUp(path: string): Node | undefined {
    const { folders, name } = parse(path)
    let node: Node | undefined = this.#root
    for (const step of name === '' ? [] : [...folders, name])
      node = node && 'entries' in node ? node.entries.get(step) : undefined
    return node
  }

  #find(path: string): Node {
    const { name } = parse(path)
    const node = name === '' ? this.#root : this.#parentOf(path).entries.get(name)
    if (node === undefined) throw errno('ENOENT')
    return node
  }

  #folder(path: string): FolderNode {
    return asFolder(this.#find(path))
  }

  #parentOf(path: string): FolderNode {
    let folder = this.#root
    for (const name of parse(path).folders) folder = asFolder(folder.entries.get(name))
    return folder
  }

  #add(path: string, node: Node): void {
    const { name } = parse(path)
    if (name === '' || this.#parentOf(path).entries.has(name)) throw errno('EEXIST')
    this.#set(path, node)
  }

  #set(path: string, node: Node | undefined): void {
    const { name } = parse(path)
    const { entries, unsynced } = this.#parentOf(path)
    if (!unsynced.has(name)) unsynced.set(name, entries.get(name))
    if (node === undefined) entries.delete(name)
    else entries.set(name, node)
  }
}

function asFolder(node: Node | undefined): FolderNode {
  if (node !== undefined && 'entries' in node) return node
  throw errno(node === undefined ? 'ENOENT' : 'ENOTDIR')
}

type ParsedPath = { readonly folders: readonly string[]; readonly name: string }

// Splitting paths would otherwise be the largest single cost of a simulation.
const parsedPaths = new Map<string, ParsedPath>()

function parse(path: string): ParsedPath {
  let parsed = parsedPaths.get(path)
  if (parsed === undefined) {
    const folders = path
      .replace(/^[a-z]+:/, '')
      .split('/')
      .filter((name) => name !== '')
    parsed = { name: folders.pop() ?? '', folders }
    if (parsedPaths.size >= 2000) parsedPaths.clear()
    parsedPaths.set(path, parsed)
  }
  return parsed
}

function statOf(node: Node): DiskStat {
  const identity = String(node.id)
  if ('entries' in node) return { kind: 'folder', sizeBytes: 0, modifiedMs: 0, identity }
  // The fraction tells apart two files of one size that were written within one tick of the clock.
  return {
    kind: 'file',
    sizeBytes: node.content.length,
    modifiedMs: node.modifiedMs + (node.id % 1024) / 1024,
    identity,
  }
}
