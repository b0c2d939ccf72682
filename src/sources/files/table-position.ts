import type { FileRead, ReadLayout } from '../../tables/table.js'

/** How far the files of a table have been handed on. */
export type TablePosition = {
  readonly path: string
  readonly tableId: string
  /** All rows up to this version have been. Undefined while the first version's are. */
  readonly done?: string | null | undefined
  /** The version that is under way, and the last of its files so far in the order of their paths. */
  readonly partial?: { readonly version: string; readonly after: string } | undefined
}

/** How to read a file of a table. */
export type TableRead = FileRead & { readonly layout: ReadLayout }

type Stored<File> = Omit<File, 'table'> & {
  readonly table?: (FileRead & { readonly layout: ReadLayout | number }) | undefined
}

/** Thousands of waiting files share one layout, which state holds once. */
export function packLayouts<File extends { readonly table?: TableRead | undefined }>(
  files: readonly File[],
): { readonly active: readonly File[]; readonly layouts?: readonly ReadLayout[] } {
  const layouts = [...new Set(files.flatMap(({ table }) => table?.layout ?? []))]
  if (layouts.length === 0) return { active: files }
  const packed = files.map(
    (file): Stored<File> =>
      file.table ? { ...file, table: { ...file.table, layout: layouts.indexOf(file.table.layout) } } : file,
  )
  return { active: packed as unknown as File[], layouts }
}

export function unpackLayouts<File extends { readonly table?: TableRead | undefined }>(
  files: readonly File[],
  layouts: readonly ReadLayout[] = [],
): File[] {
  return files.map((file) =>
    file.table ? { ...file, table: { ...file.table, layout: layouts[file.table.layout as unknown as number]! } } : file,
  )
}
