import { expect, it } from 'vitest'
import { RestartPolicy } from '../../src/engine/restart-policy.js'
import { StorageError } from '../../src/index.js'

const settings = { output: { format: 'csv' }, typing: 'auto', input: 'in' }
const counts = { records: 5, badRecords: 0, files: 1, bytes: 9 }
const begun = { source: 'at the start', schemas: { source: 'narrow' }, counts }
const running = {
  phase: 'running',
  isBounded: true,
  settings,
  failure: null,
  checkpointId: 3,
  runStart: begun,
  source: 'later',
  schemas: {},
  counts,
}
const idle = { ...running, phase: 'idle', runStart: null }
const policyWith = (rules = {}) =>
  new RestartPolicy({ settings, isBounded: true, replacesOutput: false, failsOnBadRecords: true, ...rules })
const startsFrom = (source, schemas) => ({ kind: 'start-over', from: { source, schemas, counts } })

it.each([
  ['a crashed run resumes', running, {}, { kind: 'resume' }],
  ['a finished job goes on', idle, {}, { kind: 'resume' }],
  ['a run that had read all is published first', { ...running, phase: 'publishing' }, {}, { kind: 'publish' }],
  ['so is a continuous run before a bounded one', { ...running, isBounded: false }, {}, { kind: 'publish' }],
  [
    'a continuous run resumes after a failure',
    { ...running, isBounded: false, failure: 'bad' },
    { isBounded: false },
    { kind: 'resume' },
  ],
  ['a corrected file is read anew', { ...running, failure: 'bad' }, {}, startsFrom('at the start', begun.schemas)],
  [
    'unless bad records are now set aside',
    { ...running, failure: 'bad' },
    { failsOnBadRecords: false },
    { kind: 'resume' },
  ],
  [
    'other typing forgets the types',
    running,
    { settings: { ...settings, typing: 'text' } },
    startsFrom('at the start', {}),
  ],
  ['an overwrite reads everything', idle, { replacesOutput: true }, startsFrom(null, {})],
  [
    'a new process takes the types that were left for it',
    { ...running, restart: { settings, schemas: { source: 'wide' } } },
    {},
    startsFrom('at the start', { source: 'wide' }),
  ],
])('%s', (_name, state, rules, step) => {
  const { notice: _notice, runStart: _runStart, ...first } = policyWith(rules).first(state)
  expect(first).toEqual(step)
})

it('reads on after publishing, unless that has completed the same overwrite', () => {
  const next = (rules) => policyWith(rules).next(idle, { kind: 'publish' }, { kind: 'finished' })?.kind
  expect([next({}), next({ replacesOutput: true })]).toEqual(['resume', undefined])
})

it('starts over for wider types as often as needed, and for a changed file once', () => {
  const [policy, step] = [policyWith(), { kind: 'resume' }]
  const error = new StorageError({ code: 'FILE_CHANGED', path: 'a.csv', problem: 'changed', remedy: 'Run again' })
  for (const source of ['wide', 'wider'])
    expect(policy.next(running, step, { kind: 'widened', schemas: { source }, reason: 'why' })).toMatchObject({
      ...startsFrom('at the start', { source }),
      runStart: begun,
      cause: 'why',
    })
  expect(policy.next(running, step, { kind: 'input-changed', error })).toMatchObject({ cause: 'a.csv has changed' })
  expect(() => policy.next(running, step, { kind: 'input-changed', error })).toThrow(error)
})
