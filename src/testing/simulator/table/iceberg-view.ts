import type { Row } from '../../../records/schema.js'
import { decodeFile, type SimulatedFormat } from '../formats.js'
import type { Site } from '../site.js'
import { Violation } from '../world.js'
import { type ListedFile, missing, type TableView, textOf, type ViewReader } from './view.js'

const DELETED = 2
const MARKER = 'millrace.marker.'

type Snapshot = { 'snapshot-id': string; 'manifest-list': string }
type Metadata = {
  'current-schema-id': number
  'current-snapshot-id'?: string
  schemas: { 'schema-id': number; fields: { id: number; name: string; type: unknown }[] }[]
  snapshots?: Snapshot[]
  properties: Record<string, string>
}
type DataFile = { file_path: string; file_size_in_bytes: number; record_count: number; partition: Row | null }

/** Follows the metadata file with the highest number to the manifests of all its snapshots. */
export function icebergViews(site: Site, root: string, avro: SimulatedFormat): ViewReader {
  const decoded = new Map<string, Row[]>()
  let known: TableView | undefined

  async function read(number: number, stored: ReadonlyMap<string, Uint8Array>): Promise<TableView> {
    const rowsOf = async (path: string): Promise<Row[]> => {
      if (decoded.has(path)) return decoded.get(path)!
      const { rows } = await decodeFile(avro, undefined, path, stored.get(path) ?? missing(path)).catch(
        (error: Error) => {
          throw new Violation(`${path} is in the table but not whole: ${error.message}`)
        },
      )
      decoded.set(path, rows)
      return rows
    }
    // Snapshot ids have more digits than a number keeps.
    const text = textOf(stored.get(`${root}/metadata/v${number}.metadata.json`)!).replace(
      /(?<=snapshot-id":\s*)\d+/g,
      '"$&"',
    )
    const { schemas, snapshots = [], properties, ...current } = JSON.parse(text) as Metadata
    const [needed, files] = [new Set<string>(), [] as ListedFile[]]
    for (const { 'snapshot-id': id, 'manifest-list': list } of snapshots) {
      needed.add(list)
      for (const manifest of await rowsOf(list)) {
        needed.add(manifest.manifest_path as string)
        for (const entry of await rowsOf(manifest.manifest_path as string)) {
          if (entry.status === DELETED) continue
          const {
            file_path: path,
            file_size_in_bytes: size,
            record_count: rows,
            partition,
          } = entry.data_file as DataFile
          needed.add(path)
          if (id !== current['current-snapshot-id']) continue
          files.push({
            path,
            sizeBytes: Number(size),
            rows: Number(rows),
            partition: Object.values(partition ?? {}).map(String),
          })
        }
      }
    }
    const { fields } = schemas.find((schema) => schema['schema-id'] === current['current-schema-id'])!
    const marks = Object.entries(properties).filter(([key]) => key.startsWith(MARKER))
    return {
      number,
      columns: fields.map(({ id, name, type }) => ({ name, type, key: id })),
      files,
      markers: new Map(marks.map(([key, mark]) => [key.slice(MARKER.length), Number(mark)])),
      snapshots: snapshots.length,
      needed: [...needed],
    }
  }

  return async () => {
    const stored = await site.visibleFiles(`${root}/metadata`)
    const number = Math.max(
      0,
      ...Array.from(stored.keys(), (path) => Number(/\/v(\d+)\.metadata\.json$/.exec(path)?.[1] ?? 0)),
    )
    if (known?.number !== number) known = number === 0 ? undefined : await read(number, stored)
    return known
  }
}
