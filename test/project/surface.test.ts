import { dirname, join } from 'node:path'
import ts from 'typescript'
import { expect, it } from 'vitest'
import { COMMANDS } from '../../src/cli/commands.js'
import { compile, entryPoints, filesUnder, read } from './support.js'

const LAYERS = [
  ['src/base'],
  ['src/records'],
  ['src/contracts'],
  ['src/io'],
  ['formats', 'filesystems'],
  ['src/registry', 'src/state'],
  ['src/tables', 'src/stages'],
  ['src/writer'],
  ['src/destinations'],
  ['src/sources'],
  ['src/engine'],
  ['src/executors'],
  ['src/maintenance', 'src/run'],
  ['src/index'],
  ['src/testing', 'src/adapters'],
  ['src/cli'],
]

/** Of each module, without the extension. Imports of types and lazy imports count too. */
const IMPORTS = new Map(
  ['src', 'formats', 'filesystems']
    .flatMap((folder) => filesUnder(folder, '.ts'))
    .map((from) => [
      from.slice(0, -3),
      ts
        .preProcessFile(read(from))
        .importedFiles.filter(({ fileName }) => fileName.startsWith('.'))
        .map(({ fileName }) => join(dirname(from), fileName).slice(0, -3)),
    ]),
)

it('imports point one way between folders', () => {
  const partOf = (path) => LAYERS.flat().find((part) => path.startsWith(part))
  const layerOf = (path) => LAYERS.findIndex((parts) => parts.includes(partOf(path)))
  const wrong = [...IMPORTS].flatMap(([from, imported]) =>
    imported
      .filter((to) => layerOf(to) < 0 || (partOf(to) !== partOf(from) && layerOf(to) >= layerOf(from)))
      .map((to) => `${from} -> ${to}`),
  )
  expect(wrong).toEqual([])
})

it('imports make no cycle between files', () => {
  const [cycles, done] = [[], new Set()]
  const visit = (file, trail) => {
    if (trail.includes(file)) cycles.push([...trail.slice(trail.indexOf(file)), file].join(' -> '))
    else if (!done.has(file)) for (const to of IMPORTS.get(file)) visit(to, [...trail, file])
    done.add(file)
  }
  for (const file of IMPORTS.keys()) visit(file, [])
  expect(cycles).toEqual([])
})

it('keeps its flags', async () => {
  const lines = COMMANDS.flatMap(({ name, operands, groups }) => [
    `${name} ${operands}`.trim(),
    ...groups
      .flatMap(([, flags]) => flags.map(({ flag, choices }) => `  ${flag}${choices ? ` ${choices.join('|')}` : ''}`))
      .sort(),
  ])
  await expect(`${lines.join('\n')}\n`).toMatchFileSnapshot('flags.txt')
})

let built = null

/** The built declarations of the chosen exports, and of every type that they mention. */
function declarationsOf(isChosen) {
  const entries = entryPoints()
  built ??= compile(entries.map(([, path]) => path))
  const checker = built.getTypeChecker()
  const printer = ts.createPrinter({ removeComments: true })
  const declarations = new Set()
  const follow = (symbol) => {
    const target = symbol && symbol.flags & ts.SymbolFlags.Alias ? checker.getAliasedSymbol(symbol) : symbol
    for (const node of target?.declarations ?? []) {
      const isTopLevel = ts.isVariableDeclaration(node) || (node.parent && ts.isSourceFile(node.parent))
      if (!isTopLevel || declarations.has(node) || /\/dist\//.exec(node.getSourceFile().fileName) === null) continue
      if (built.isSourceFileFromExternalLibrary(node.getSourceFile())) continue
      declarations.add(node)
      const visit = (child) =>
        void (ts.isIdentifier(child) ? follow(checker.getSymbolAtLocation(child)) : ts.forEachChild(child, visit))
      visit(node)
    }
  }
  const lists = entries.map(([specifier, path]) => {
    const exported = checker.getExportsOfModule(checker.getSymbolAtLocation(built.getSourceFile(path)))
    exported.filter(({ name }) => isChosen(name)).forEach(follow)
    return [specifier, ...exported.map(({ name }) => `  ${name}`).sort()].join('\n')
  })
  const texts = [...declarations].map((node) =>
    printer.printNode(ts.EmitHint.Unspecified, node, node.getSourceFile()).replace(/^(export )?(declare )?/, ''),
  )
  return { lists, texts: texts.sort() }
}

it('keeps its exports, and every type that they mention', async () => {
  const { lists, texts } = declarationsOf(() => true)
  await expect(`${[...lists, ...texts].join('\n\n')}\n`).toMatchFileSnapshot('api.txt')
}, 180_000)

// Users only store these states, but the first release showed their members. A new member must be marked `@internal`.
it('shows no more of stored state than the first release did', () => {
  const nameOf = (text) => /^\w+ (\w+)/.exec(text)?.[1]
  const { texts } = declarationsOf((name) => ['WriterState', 'CommitterState', 'SourceState'].includes(name))
  const members = texts
    .filter((text) => !['Schema', 'Field', 'DataType', 'FileStatus', 'FileHandle'].includes(nameOf(text)))
    .flatMap((text) => Array.from(text.matchAll(/readonly (\w+)\??:/g), ([, member]) => `${nameOf(text)}.${member}`))
  expect(members.sort()).toEqual(read('test/project/released/state-members.txt').trim().split('\n'))
  const logEntries = /^(?:Job|Task|Partition|CommitterTask)State$|^(?:Job|Fence)Record$|^Journal$/
  expect(
    declarationsOf(() => true)
      .texts.map(nameOf)
      .filter((name) => logEntries.test(name)),
  ).toEqual([])
}, 180_000)
