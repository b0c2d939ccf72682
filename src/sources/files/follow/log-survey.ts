import { parentOf } from '../../../base/paths.js'
import type { FileStatus } from '../../../contracts/file-system.js'
import type { ListedFile } from '../listing.js'
import type { SourceSetup } from '../setup.js'
import { isPacked, LogFamilies } from './log-names.js'

/** What one poll sees: the source's files, and those beside them, since a rotated name often matches no pattern. */
export class LogSurvey {
  readonly families: LogFamilies
  /** The source's files that are followed: lines and rows, and the compressed files that rotation has made of them. */
  readonly listed: ReadonlyMap<string, ListedFile>
  readonly #files = new Map<string, FileStatus>()
  readonly #byLog = new Map<string, FileStatus[]>()
  readonly #byIdentity = new Map<string | undefined, FileStatus[]>()
  readonly #roots = new Map<string, string>()

  private constructor(listed: readonly ListedFile[], followed: readonly string[]) {
    this.families = new LogFamilies([
      ...followed,
      ...listed.map(({ file }) => file.path).filter((path) => !isPacked(path)),
    ])
    this.listed = new Map(
      listed.filter(({ file }) => this.families.isRelated(file.path)).map((entry) => [entry.file.path, entry]),
    )
    for (const { file, root } of this.listed.values()) {
      this.#roots.set(parentOf(file.path), root)
      this.#add(file)
    }
  }

  /** `followed`: the paths at which files were last seen. */
  static async take<T>(
    setup: SourceSetup<T>,
    listed: readonly ListedFile[],
    followed: readonly string[],
  ): Promise<LogSurvey> {
    const survey = new LogSurvey(listed, followed)
    for (const folder of new Set([...survey.listed.keys(), ...followed].map(parentOf))) {
      for await (const file of (await setup.fileSystemOf(folder)).list(folder))
        if (file.kind === 'file' && !survey.#files.has(file.path)) survey.#add(file)
    }
    return survey
  }

  get logs(): Iterable<[log: string, files: readonly FileStatus[]]> {
    return this.#byLog
  }

  at(path: string): FileStatus | undefined {
    return this.#files.get(path)
  }

  withIdentity(identity: string | null): readonly FileStatus[] {
    return (identity !== null && this.#byIdentity.get(identity)) || []
  }

  /** The live log that a path belongs to, and all its rotated files. */
  familyOf(path: string): readonly FileStatus[] {
    return this.#byLog.get(this.families.logOf(path)) ?? []
  }

  /** The files in its folder whose names start like its own. */
  namesakesOf(path: string): FileStatus[] {
    const stem = path.replace(/\.[^./]*$/, '')
    return [...this.#files.values()].filter((file) => file.path.startsWith(stem))
  }

  entryOf(file: FileStatus): ListedFile {
    const folder = parentOf(file.path)
    return { file, root: this.listed.get(file.path)?.root ?? this.#roots.get(folder) ?? folder }
  }

  #add(file: FileStatus): void {
    this.#files.set(file.path, file)
    const log = this.families.logOf(file.path)
    if (!this.#byLog.get(log)?.push(file)) this.#byLog.set(log, [file])
    if (!this.#byIdentity.get(file.identity)?.push(file)) this.#byIdentity.set(file.identity, [file])
  }
}
