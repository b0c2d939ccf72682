import { readFileSync } from 'node:fs'
import { join } from 'node:path'
import { expect, it } from 'vitest'
import { filesIn, root } from './examples-support.js'

it.each(['streams', 'queue'])('%s reaches sources, sinks and state only through the entry point', (name) => {
  const folder = join(root, 'src/adapters', name)
  const imports = filesIn(folder, '.ts').flatMap((file) =>
    Array.from(readFileSync(join(folder, file), 'utf8').matchAll(/'\.\.\/\.\.\/([^']+)'/g), ([, path]) => path),
  )
  expect([...new Set(imports)].filter((path) => !/^(?:base|records)\//.test(path))).toEqual(['index.js'])
})
