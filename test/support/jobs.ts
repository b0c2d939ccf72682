import { FileSink, FileSource, formatSchema } from '../../src/index.js'
import { readAll } from '../../src/io/files.js'
import { collect, IN, OUT, published } from './memory.js'

/** The options of a job from `IN` to `OUT`. `warnings` collects its warnings. */
export function job(fileSystem, { source, sink, warnings = [], ...rest } = {}) {
  return {
    source: new FileSource({ paths: IN, fileSystem, ...source }),
    sink: new FileSink({ path: OUT, fileSystem, ...sink }),
    onEvent: ({ kind, message }) => kind === 'warning' && warnings.push(message),
    ...rest,
  }
}

/** The distinct schemas of the finished files. */
export async function schemasOf(fileSystem, root = OUT) {
  const schemaOf = async (name) =>
    formatSchema(await new FileSource({ paths: `${root}/${name}`, fileSystem }).inferSchema())
  return [...new Set(await Promise.all(Object.keys(await published(fileSystem, root)).map(schemaOf)))]
}

export async function rejected(fileSystem, root = OUT) {
  const files = await collect(fileSystem.list(`${root}/_rejected`))
  return (await Promise.all(files.map((file) => readAll(fileSystem, file)))).flatMap((bytes) =>
    String(bytes).trim().split('\n').map(JSON.parse),
  )
}
