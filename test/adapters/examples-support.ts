import { cpSync, existsSync, readdirSync, readFileSync, symlinkSync, writeFileSync } from 'node:fs'
import { createRequire } from 'node:module'
import { join } from 'node:path'
import { distFolder } from '../support/cli.js'
import { duckdb } from '../support/duckdb.js'
import { tempFolder } from '../support/temp.js'

export const root = join(import.meta.dirname, '../..')

/** Node's arguments for running an example in a package of its own, whose `millrace` is the build under test. */
export function exampleArgs(name, ...args) {
  const source = readFileSync(join(root, 'examples/runtimes', `${name}.ts`), 'utf8')
  const folder = tempFolder()
  cpSync(join(root, 'package.json'), join(folder, 'package.json'))
  symlinkSync(distFolder, join(folder, 'dist'))
  symlinkSync(join(root, 'node_modules'), join(folder, 'node_modules'))
  // Loaded on use, since it takes longer than most of the tests that import this file.
  const ts = createRequire(import.meta.url)('typescript')
  const compilerOptions = { module: ts.ModuleKind.ESNext, target: ts.ScriptTarget.ES2023 }
  writeFileSync(join(folder, 'main.js'), ts.transpile(source, compilerOptions))
  return [join(folder, 'main.js'), ...args]
}

export const range = (count, start = 0) => Array.from({ length: count }, (_, index) => start + index)

export function filesIn(folder, ending) {
  const names = existsSync(folder) ? readdirSync(folder, { recursive: true, encoding: 'utf8' }) : []
  return names.filter((name) => name.endsWith(ending)).sort()
}

/** The sorted ids in the published Parquet files, as DuckDB reads them. */
export async function idsIn(folder) {
  if (filesIn(folder, '.parquet').length === 0) return []
  return (await duckdb(`select id from '${folder}/**/*.parquet' order by id`)).map(({ id }) => Number(id))
}
