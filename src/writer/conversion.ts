import { type Schema, sameSchema } from '../records/schema.js'
import type { FileLedger } from './file-ledger.js'
import type { OpenFiles } from './open-files.js'
import type { PartFactory } from './part-factory.js'
import { convertedBatches, type Encoding, NotConvertible } from './read-back.js'
import type { SinkSetup } from './setup.js'
import type { ClosedFile } from './writer-state.js'

interface WriterParts<T> {
  readonly setup: SinkSetup<T>
  readonly factory: PartFactory<T>
  readonly ledger: FileLedger
  readonly files: OpenFiles<T>
}

/** It keeps its name, so that the files stay in the order of their records. */
async function convertFile<T>(
  { setup, factory, ledger }: WriterParts<T>,
  closed: ClosedFile,
  from: Schema,
  to: Schema,
): Promise<void> {
  const input = await factory.writer.openStaged?.(closed.handle)
  // A table takes files of its earlier types, and its committer starts the run over if it does not. Starting over here
  // would never end where the table's types have changed and the job's have not.
  if (input === undefined && setup.resolveSchema !== undefined) return
  if (input === undefined) throw new NotConvertible()
  try {
    const file = factory.replace(closed, to)
    for await (const batch of convertedBatches(setup as Encoding, input, { schema: from, rows: closed.rows }, to)) {
      file.appendBatch(batch, undefined, closed.createdMs)
      factory.rowStore.endBatch()
      await factory.io.room()
      if (file.blockFill >= 1) await file.writeBlock()
    }
    await file.close(async (converted) => ledger.closed(converted, to))
  } finally {
    await input.close()
  }
}

/** Gives all unpublished files of a bounded writer the schema. Throws `NotConvertible`. */
export async function convertFiles<T>(parts: WriterParts<T>, schema: Schema): Promise<void> {
  const { factory, ledger, files } = parts
  await files.closeWhere((file) => !sameSchema(file.schema!, schema) && !file.widen(schema))
  await factory.io.settled()
  factory.io.check()
  for (const { file, schema: own } of ledger.closedFiles)
    if (own !== undefined && !sameSchema(own, schema)) await convertFile(parts, file, own, schema)
  // A snapshot takes the closed files as they are when it becomes durable.
  await factory.io.settled()
}
