// Compiles the AssemblyScript in kernels/ into the modules that carry its WebAssembly. With --check, only compares.
import { readFileSync, writeFileSync } from 'node:fs'
import { root } from './ensure-installed.mjs'

const { default: asc } = await import('assemblyscript/asc')

const TARGETS = {
  text: 'formats/text-kernel/kernel.generated.ts',
  avro: 'formats/avro/kernel.generated.ts',
  parquet: 'formats/parquet/kernel.generated.ts',
  records: 'src/records/gather-kernel.generated.ts',
}
const FLAGS = '-O3 --noAssert --runtime stub --enable simd --importMemory --noExportMemory --use abort='.split(' ')

async function compile(name) {
  const outputs = []
  const { error, stderr } = await asc.main(
    [`kernels/${name}/index.ts`, '--baseDir', root, '--outFile', 'kernel.wasm', ...FLAGS],
    { writeFile: (_name, content) => outputs.push(content) },
  )
  if (error) throw new Error(`${stderr}${error.message}`)
  return `// Made from kernels/${name} by \`npm run build:kernels\`. Do not edit.
export const BINARY: string =
  '${Buffer.from(outputs[0]).toString('base64')}'
`
}

for (const [name, path] of Object.entries(TARGETS)) {
  const content = await compile(name)
  if (!process.argv.includes('--check')) writeFileSync(`${root}/${path}`, content)
  else if (readFileSync(`${root}/${path}`, 'utf8').replaceAll('\r\n', '\n') !== content) {
    console.error(`${path} is not what kernels/${name} compiles to. Run: npm run build:kernels`)
    process.exitCode = 1
  }
}
