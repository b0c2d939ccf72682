import fc from 'fast-check'
import { expect, it, vi } from 'vitest'
import { COMMANDS } from '../../src/cli/commands.js'
import { plainInvocation } from '../../src/cli/invocation.js'
import { parseArguments } from '../../src/cli/program.js'

const attempt = (parse) => {
  try {
    return parse()
  } catch (error) {
    return error.message
  }
}

it.each(COMMANDS)('reads a plain command line of $name as commander does', (command) => {
  vi.spyOn(process.stderr, 'write').mockReturnValue(true)
  const value = fc.constantFrom('a', 'b c', '', '-', '5', 'help', 'a=b')
  const flags = command.groups.flatMap(([, group]) =>
    group.map(({ flag, choices }) => {
      const [name, takes] = flag.split(' ')
      return takes ? (choices ? fc.constantFrom(...choices) : value).map((text) => [name, text]) : fc.constant([name])
    }),
  )
  const odd = fc.constantFrom(['--'], ['-x'], ['--nope'], ['-5'], ['--help'], ['--quiet=1'])
  const part = fc.oneof(
    { arbitrary: fc.oneof(...flags), weight: 8 },
    { arbitrary: fc.tuple(value), weight: 5 },
    fc.oneof(...flags).map(([name]) => [name]),
    odd,
  )
  let plainCount = 0
  const property = fc.property(fc.array(part, { maxLength: 6 }), (parts) => {
    const args = [command.name, ...parts.flat()]
    const plain = attempt(() => plainInvocation(args))
    if (plain === undefined) return
    plainCount++
    expect(plain).toEqual(attempt(() => parseArguments(args)))
  })
  fc.assert(property, { seed: 1, numRuns: 400 })
  vi.restoreAllMocks()
  expect(plainCount).toBeGreaterThan(20)
})
