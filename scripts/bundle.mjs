// Joins the compiled modules in dist into a few files. Loading two hundred takes longer than a small job does, and each
// worker thread loads them again. All entry points are bundled together, so that every class still exists once.
import { mkdirSync, readdirSync, readFileSync, rmSync, writeFileSync } from 'node:fs'
import { join, posix, relative, sep } from 'node:path'
import { rolldown } from 'rolldown'

/** Modules that are nearly always loaded together. Those that only some jobs need are split off as they are imported. */
const GROUPS = {
  records: /^src\/(base|contracts|io|records)\//,
  flags: /^src\/cli\/(commands|invocation|standard-streams|terminal|flags|(format|kafka)-flags)\.js/,
  source:
    /^src\/(sources\/files\/(?!driver|own-output)|registry\/|stages\/(chunk|selection|condition)|state\/seal|tables\/(location|open|recognize)\.)/,
  sink: /^src\/(writer\/|state\/|destinations\/(?!catalogs\/|table\/))/,
  lane: /^src\/(stages\/|sources\/(files\/|kafka\/(kafka-source|setup|options|topics|schema-registry)\.|[\w-]+\.js)|engine\/(pipeline|job-module|lane|metrics|widening|task-state)\.|executors\/(local\/(?!local-executor)|threads\/rpc))/,
  disk: /^filesystems\/(posix|local\/node-disk)/,
  text: /^formats\/((characters|text-input|text-kernel|cells|json-parsing|printing|binary)\/|statistics\/bounds\.)/,
  parquet: /^formats\/parquet\/(constants|kernel|write\/(layout|thrift))\./,
}

/** Node resolves each import anew, and loads the lazy parts of its own modules just to list their exports. */
const fewerImports = {
  name: 'fewer-imports',
  renderChunk: (code) =>
    code
      .replace(/^import "[^"]*\/rolldown-runtime\.js";\n/m, '')
      // Loading zlib brings in all of Node's streams, and reading seldom needs it.
      .replace(/^import \{ ((?:(?:crc32|deflateSync|inflateSync)(?:, )?)+) \} from "node:zlib";$/gm, (_, names) =>
        names
          .split(', ')
          .map((name) => `const ${name} = (...args) => process.getBuiltinModule("node:zlib").${name}(...args);`)
          .join('\n'),
      )
      .replace(
        /^import (?:\* as (\w+)|(\{[^}]*\})) from ("node:[^"]+");$/gm,
        (_, whole, parts, name) =>
          `const ${whole ?? parts.replaceAll(' as ', ': ')} = process.getBuiltinModule(${name});`,
      ),
}

export async function bundle(root) {
  const dist = join(root, 'dist')
  const nameOf = (path) => relative(dist, path).replaceAll(sep, '/')
  const all = readdirSync(dist, { recursive: true }).map((name) => name.replaceAll(sep, '/'))
  const modules = all.filter((name) => name.endsWith('.js'))
  const { bin, exports } = JSON.parse(readFileSync(join(root, 'package.json'), 'utf8'))
  const published = [...Object.values(bin), ...Object.values(exports).flatMap((target) => target.default ?? [])].map(
    (path) => new RegExp(`^${posix.relative('dist', path).replace('*', '[^/]+')}$`),
  )
  // Such as the script of a worker thread.
  const loadedByUrl = modules.flatMap((name) =>
    Array.from(
      readFileSync(join(dist, name), 'utf8').matchAll(/new URL\('([^']+\.js)', import\.meta\.url\)/g),
      (match) => posix.join(name, '..', match[1]),
    ),
  )
  const entries = modules.filter((name) => loadedByUrl.includes(name) || published.some((path) => path.test(name)))

  /** A module's own URL stays what it was, wherever its code goes. */
  const keepUrls = {
    name: 'keep-urls',
    transform: (code, id) => code.replaceAll('import.meta.url', `new URL("DIST/${nameOf(id)}", import.meta.url).href`),
    renderChunk: (code, { fileName }) =>
      code.replaceAll('new URL("DIST/', `new URL("${posix.relative(posix.dirname(fileName), '.')}/`),
  }
  const build = await rolldown({
    input: Object.fromEntries(entries.map((name) => [name.slice(0, -3), join(dist, name)])),
    external: /^(?:@|[\w-]{2,}(?:$|[/:]))/,
    platform: 'node',
    preserveEntrySignatures: 'strict',
    plugins: [keepUrls, fewerImports],
  })
  const groups = Object.entries(GROUPS).map(([name, pattern]) => ({ name, test: (id) => pattern.test(nameOf(id)) }))
  const { output } = await build.generate({
    chunkFileNames: 'chunks/[name].js',
    codeSplitting: { groups },
    // Errors are told apart by the names of their classes.
    keepNames: true,
    minifyInternalExports: false,
    comments: false,
  })
  await build.close()
  for (const name of modules) rmSync(join(dist, name))
  mkdirSync(join(dist, 'chunks'))
  for (const { fileName, code } of output) writeFileSync(join(dist, fileName), code)
}
