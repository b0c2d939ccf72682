import { existsSync } from 'node:fs'
import { dirname, join } from 'node:path'
import { expect, it } from 'vitest'
import { COMMANDS } from '../../src/cli/commands.js'
import { parseArguments } from '../../src/cli/program.js'
import { compile, filesUnder, problemsOf, read, root } from './support.js'

const pages = ['README.md', 'examples/README.md', ...filesUnder('docs', '.md')]
const blocksOf = (page, language) =>
  [...read(page).matchAll(new RegExp(`^\`\`\`${language}\\n(.*?)^\`\`\``, 'gms'))].map(([, code]) => code)

it('has examples that compile', () => {
  const blocks = pages.flatMap((page) =>
    blocksOf(page, 'ts').map((code, index) => [join(root, `${page}.${index}.ts`), code]),
  )
  const examples = filesUnder('examples', '.ts').map((path) => join(root, path))
  expect(blocks.length).toBeGreaterThan(10)
  expect(problemsOf(compile(examples, new Map(blocks)))).toEqual([])
}, 180_000)

it('has commands that the command line takes', () => {
  const shown = pages
    .flatMap((page) => blocksOf(page, 'sh'))
    .flatMap((code) => code.replace(/\\\n/g, '').match(/^millrace .*/gm) ?? [])
  const helped = COMMANDS.flatMap(({ examples }) => examples.map((example) => `millrace ${example}`))
  expect(shown.length).toBeGreaterThan(10)
  for (const line of [...shown, ...helped]) {
    const words = line.replace(/ +[>#&] [^"']*$| &$/, '').match(/"[^"]*"|'[^']*'|\S+/g)
    const args = words.slice(1).map((word) => word.replace(/^(["'])(.*)\1$/, '$2'))
    expect(parseArguments(args).command.name, line).toBe(args[0])
  }
})

it('names only flags that exist', () => {
  const known = COMMANDS.flatMap(({ groups }) =>
    groups.flatMap(([, flags]) => flags.map(({ flag }) => flag.split(' ')[0])),
  )
  const ofOtherPrograms = ['--help', '--long', '--rounds', '--rows', '--without', '--chart', '--minutes']
  const named = pages.flatMap((page) => [...read(page).matchAll(/`(--[a-z][a-z\d-]*)/g)].map(([, flag]) => flag))
  expect(named.filter((flag) => ![...known, ...ofOtherPrograms].includes(flag))).toEqual([])
})

it('has no broken link', () => {
  const anchorsOf = (page) =>
    read(page)
      .match(/^#+ .*/gm)
      .map((heading) =>
        heading
          .replace(/^#+ /, '')
          .toLowerCase()
          .replace(/[^\w -]/g, '')
          .replaceAll(' ', '-'),
      )
  const broken = pages.flatMap((page) =>
    [...read(page).matchAll(/\]\((?!https?:)([^)#\s]*)(?:#([^)]*))?\)/g)].flatMap(([link, path, anchor]) => {
      const target = path === '' ? page : join(dirname(page), path)
      return existsSync(join(root, target)) && (!anchor || anchorsOf(target).includes(anchor)) ? [] : `${page} ${link}`
    }),
  )
  expect(broken).toEqual([])
})
