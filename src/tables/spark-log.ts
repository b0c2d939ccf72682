import { MalformedFileError } from '../base/errors.js'
import { baseName, joinPath } from '../base/paths.js'
import type { FileStatus, FileSystem } from '../contracts/file-system.js'
import { readAll } from '../io/files.js'
import { asBuffer } from '../records/byte-buffer.js'

const BATCH_NAME = /^(\d+)(\.compact)?$/

/**
 * The paths below the table's root at which a file of the log may lie, longest first. The log has whole URIs, but the
 * table may have moved since, and its root may itself be named like a partition.
 */
export type LoggedFile = readonly string[]

type LogEntry = { readonly file: LoggedFile; readonly isDeleted: boolean }

function damagedLog(path: string, problem: string, line?: number): MalformedFileError {
  const remedy = 'Restore the log or, to read all files whether or not they were committed, set rawFiles (--raw-files)'
  return new MalformedFileError({ path, line, problem, remedy })
}

function parseEntry(text: string): LogEntry {
  const { path, action } = JSON.parse(text) as { path: string; action?: string }
  const names = path.split('/').map(decodeURIComponent)
  const top = names.slice(0, -1).findLastIndex((name) => !name.includes('=')) + 1
  return {
    file: names.slice(top).map((_, index) => names.slice(top + index).join('/')),
    isDeleted: action === 'delete',
  }
}

/** A line with the version, and then a line of JSON for each file. */
function parseBatch(path: string, bytes: Uint8Array): LogEntry[] {
  const [version, ...lines] = asBuffer(bytes).toString().split(/\r?\n/)
  if (version !== 'v1') throw damagedLog(path, "this is not version 1 of Spark's streaming log", 1)
  return lines.flatMap((text, index) => {
    try {
      return text === '' ? [] : [parseEntry(text)]
    } catch {
      throw damagedLog(path, "this entry of Spark's streaming log names no file", index + 2)
    }
  })
}

/** The log of Spark's streaming file sink: a file for each batch, and now and then one that holds all so far. */
export class SparkLog {
  readonly #fileSystem: FileSystem
  readonly #folder: string
  #batches = new Map<string, readonly LogEntry[]>()

  constructor(fileSystem: FileSystem, folder: string) {
    this.#fileSystem = fileSystem
    this.#folder = folder
  }

  /** The files that are committed now. Only batches that are new since the last call are read. */
  async committedFiles(): Promise<LoggedFile[]> {
    const batches = new Map<string, readonly LogEntry[]>()
    for (const file of await this.#currentBatches()) {
      const key = `${file.path} ${file.version}`
      batches.set(key, this.#batches.get(key) ?? parseBatch(file.path, await readAll(this.#fileSystem, file)))
    }
    this.#batches = batches
    const committed = new Map<string, LoggedFile>()
    for (const { file, isDeleted } of [...batches.values()].flat()) {
      if (isDeleted) committed.delete(file[0]!)
      else committed.set(file[0]!, file)
    }
    return [...committed.values()]
  }

  /** The last compacted batch, if there is one, and all after it. */
  async #currentBatches(): Promise<FileStatus[]> {
    const byId = new Map<number, FileStatus>()
    let [firstId, lastId] = [0, -1]
    for await (const file of this.#fileSystem.list(this.#folder)) {
      const [, id, isCompacted] = BATCH_NAME.exec(baseName(file.path)) ?? []
      if (id === undefined) continue
      if (isCompacted || !byId.has(Number(id))) byId.set(Number(id), file)
      if (isCompacted) firstId = Math.max(firstId, Number(id))
      lastId = Math.max(lastId, Number(id))
    }
    const files: FileStatus[] = []
    for (let id = firstId; id <= lastId; id++) {
      if (!byId.has(id))
        throw damagedLog(joinPath(this.#folder, `${id}`), "this batch of Spark's streaming log is missing")
      files.push(byId.get(id)!)
    }
    return files
  }
}
