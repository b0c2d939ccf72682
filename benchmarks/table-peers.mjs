// delta-rs and pyiceberg, as contenders and as the readers of every table that a benchmark writes.
import { execFileSync } from 'node:child_process'
import { join } from 'node:path'
import { enginePython } from '../test/interop/tables/installs.mjs'

export const TABLE_PEERS = { delta: 'delta-rs', iceberg: 'pyiceberg' }

export const peerCommand = (...args) => [enginePython(), join(import.meta.dirname, 'peers/tables.py'), ...args]

export function askPeer(...args) {
  const [command, ...rest] = peerCommand(...args)
  return JSON.parse(execFileSync(command, rest, { encoding: 'utf8' }))
}
