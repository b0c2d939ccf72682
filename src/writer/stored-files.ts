import { type Schema, sameSchema } from '../records/schema.js'
import type { BucketAssigner } from './buckets/assigner.js'
import type { CapturedFiles, TypedFile } from './file-ledger.js'
import type { PartSnapshot } from './part-file.js'
import { fileSchemaOf } from './stored-columns.js'
import type { HeldFile, InProgressFile, WriterStateContent } from './writer-state.js'

/** Gives each distinct item a number, so that state lists it once. */
class Table<Item> {
  readonly #indexes = new Map<Item, number>()

  indexOf(item: Item): number {
    if (!this.#indexes.has(item)) this.#indexes.set(item, this.#indexes.size)
    return this.#indexes.get(item)!
  }

  get items(): Item[] {
    return [...this.#indexes.keys()]
  }
}

/** `fileSchema` is that of the files which the writer begins now. With `keepsSchemas`, every closed file names its own. */
export function storeFiles(
  parts: readonly PartSnapshot[],
  files: CapturedFiles,
  fileSchema: Schema | undefined,
  keepsSchemas: boolean,
): Pick<WriterStateContent, 'inProgress' | 'pending' | 'held' | 'toCompact' | 'schemas' | 'tailFiles'> {
  const [schemas, tailFiles] = [new Table<Schema>(), new Table<string>()]
  const indexOf = (schema: Schema | undefined): number | null => (schema === undefined ? null : schemas.indexOf(schema))
  const inProgress = parts.map(
    (part): InProgressFile => ({
      ...part,
      schema: indexOf(part.schema),
      tail: part.tail.map(({ path, offsetBytes, lengthBytes }) => [tailFiles.indexOf(path), offsetBytes, lengthBytes]),
    }),
  )
  const toCompact = files.toCompact.map((file) => ({ ...file, schema: indexOf(file.schema) }))
  const held = files.held.map(({ file, schema }): HeldFile => {
    const isKept = schema && (keepsSchemas || (fileSchema && !sameSchema(schema, fileSchema)))
    return isKept ? { ...file, schema: schemas.indexOf(schema) } : file
  })
  const pending = files.pending.map(({ file, schema }) =>
    schema && keepsSchemas ? { ...file, schema: schemas.indexOf(schema) } : file,
  )
  return { inProgress, pending, held, toCompact, schemas: schemas.items, tailFiles: tailFiles.items }
}

export function loadInProgress({ inProgress, schemas, tailFiles }: WriterStateContent): PartSnapshot[] {
  return inProgress.map((file) => ({
    ...file,
    schema: schemas[file.schema ?? -1],
    tail: file.tail.map(([index, offsetBytes, lengthBytes]) => ({ path: tailFiles[index]!, offsetBytes, lengthBytes })),
  }))
}

export function loadHeld<T>({ held, schema, schemas }: WriterStateContent, buckets: BucketAssigner<T>): TypedFile[] {
  const current = schema ? fileSchemaOf(schema, buckets) : undefined
  return held.map(({ schema: index, ...file }) => ({ file, schema: schemas[index ?? -1] ?? current }))
}
