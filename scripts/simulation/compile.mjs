// The build joins modules into a few files. Measuring and changing single source files needs one module for each.
import {
  mkdirSync,
  mkdtempSync,
  readdirSync,
  readFileSync,
  realpathSync,
  rmSync,
  symlinkSync,
  writeFileSync,
} from 'node:fs'
import { tmpdir } from 'node:os'
import { dirname, join, sep } from 'node:path'
import { root } from '../ensure-installed.mjs'

const { transformSync } = await import('rolldown/utils')

export const readSource = (file) => readFileSync(join(root, file), 'utf8')

/** Paths from the repository's root, such as `src/state/blobs.ts`. */
export const sourceFiles = ['src', 'formats', 'filesystems']
  .flatMap((folder) => readdirSync(join(root, folder), { recursive: true }).map((name) => join(folder, name)))
  .map((file) => file.replaceAll(sep, '/'))
  .filter((file) => file.endsWith('.ts'))
  .sort()

/** Compiles the source into a temporary folder, which is removed when this process exits. */
export function compileCopy() {
  const folder = realpathSync(mkdtempSync(join(tmpdir(), 'millrace-simulation-')))
  process.on('exit', () => rmSync(folder, { recursive: true }))
  symlinkSync(join(root, 'node_modules'), join(folder, 'node_modules'), 'junction')
  writeFileSync(join(folder, 'package.json'), readSource('package.json'))
  const pathOf = (file) => join(folder, file.replace(/\.ts$/, '.js'))

  function compile(file, source = readSource(file)) {
    const { code, map, errors } = transformSync(join(root, file), source, { sourcemap: true })
    if (errors.length > 0) throw new Error(`${file} does not compile: ${errors[0].message}`)
    mkdirSync(dirname(pathOf(file)), { recursive: true })
    writeFileSync(pathOf(file), code)
    return { code, map }
  }
  return { pathOf, compile, modules: new Map(sourceFiles.map((file) => [file, compile(file)])) }
}
