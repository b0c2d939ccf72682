import { baseName } from '../../../base/paths.js'
import type { Site } from '../site.js'
import { decodeParquet, type ListedFile, missing, type TableView, textOf, type ViewReader } from './view.js'

type Add = { path: string; size: number | bigint; stats: string; partitionValues?: Record<string, string> }
type Metadata = { schemaString: string; partitionColumns?: string[] }
type Action = {
  add?: Add
  remove?: { path: string }
  metaData?: Metadata
  txn?: { appId: string; version: number | bigint }
}
type Field = { name: string; type: unknown; metadata: Record<string, string> }

async function actionsIn(path: string, bytes: Uint8Array): Promise<Action[]> {
  if (path.endsWith('.parquet')) return (await decodeParquet(path, bytes)).rows
  return textOf(bytes)
    .trim()
    .split('\n')
    .map((line) => JSON.parse(line) as Action)
}

function replay(root: string, number: number, actions: readonly Action[]): TableView {
  const [live, markers] = [new Map<string, Add>(), new Map<string, number>()]
  for (const { add, remove, txn } of actions) {
    if (remove) live.delete(remove.path)
    if (add) live.set(add.path, add)
    if (txn) markers.set(txn.appId, Number(txn.version))
  }
  const { schemaString, partitionColumns = [] } =
    actions.findLast(({ metaData }) => metaData)?.metaData ?? missing('a schema')
  const columns = (JSON.parse(schemaString) as { fields: Field[] }).fields.map(({ name, type, metadata }) => ({
    name,
    type,
    key: metadata['delta.columnMapping.physicalName'] ?? name,
  }))
  const keys = partitionColumns.map((name) => columns.find((column) => column.name === name)!.key)
  const files = Array.from(
    live.values(),
    ({ path, size, stats, partitionValues }): ListedFile => ({
      path: `${root}/${decodeURIComponent(path)}`,
      sizeBytes: Number(size),
      rows: (JSON.parse(stats) as { numRecords: number }).numRecords,
      partition: keys.map((key) => partitionValues![key]!),
    }),
  )
  return { number, columns, files, markers, snapshots: 0, needed: files.map(({ path }) => path) }
}

/** Replays the log from its newest checkpoint. */
export function deltaViews(site: Site, root: string): ViewReader {
  const folder = `${root}/_delta_log`
  let known: { readonly start: number; readonly view: TableView } | undefined
  return async () => {
    const log = await site.visibleFiles(folder)
    const newest = (suffix: string): number =>
      Math.max(
        -1,
        ...[...log.keys()].filter((path) => path.endsWith(suffix)).map((path) => Number.parseInt(baseName(path), 10)),
      )
    const start = newest('.checkpoint.parquet')
    const number = Math.max(start, newest('.json'))
    if (number < 0) return undefined
    const pathOf = (version: number): string =>
      `${folder}/${String(version).padStart(20, '0')}${version === start ? '.checkpoint.parquet' : '.json'}`
    const paths = Array.from({ length: number - Math.max(0, start) + 1 }, (_, index) =>
      pathOf(Math.max(0, start) + index),
    )
    const contents = paths.map((path) => log.get(path) ?? missing(path))
    if (known?.start !== start || known.view.number !== number) {
      const actions = await Promise.all(paths.map((path, index) => actionsIn(path, contents[index]!)))
      known = { start, view: replay(root, number, actions.flat()) }
    }
    return known.view
  }
}
