// The storage credentials in a catalog's answer, by the names that Iceberg's own clients read.

import { isRow } from '../../../../../records/json-text.js'
import { locationOf } from '../../../../paths.js'
import { propertiesIn } from '../exchange.js'

export type StoreKind = 's3' | 'gcs' | 'azure'
export type Properties = Readonly<Record<string, string>>

/** Credentials for the locations in one kind of store that start with `prefix`. */
export interface Grant {
  readonly kind: StoreKind
  readonly prefix: string
  /** The only Azure account that it is for. */
  readonly account?: string | undefined
  /** A secret key, an access token or a shared access signature. */
  readonly secret: string
  /** Infinite if none is stated. */
  readonly expiresAtMs: number
  readonly properties: Properties
}

const KINDS: Readonly<Record<string, StoreKind>> = { s3: 's3', gs: 'gcs', az: 'azure', abfs: 'azure', abfss: 'azure' }
const SAS_TOKEN = 'adls.sas-token.'

export const storeKindOf = (path: string): StoreKind | undefined => KINDS[/^(\w+):\/\//.exec(path)?.[1] ?? '']

function grantsIn(own: Properties, prefix: string, inherited: Properties): Grant[] {
  // Settings are inherited, but a key must not be paired with another key's session token.
  const properties = { ...inherited, 's3.session-token': '', ...own }
  const grant = (kind: StoreKind, secret: string | undefined, expiry: string, account?: string): Grant[] =>
    secret ? [{ kind, prefix, account, secret, expiresAtMs: Number(own[expiry]) || Infinity, properties }] : []
  const hosts = Object.keys(own).flatMap((name) => (name.startsWith(SAS_TOKEN) ? [name.slice(SAS_TOKEN.length)] : []))
  return [
    ...grant('s3', own['s3.access-key-id'] && own['s3.secret-access-key'], 's3.session-token-expires-at-ms'),
    ...grant('gcs', own['gcs.oauth2.token'], 'gcs.oauth2.token-expires-at'),
    ...hosts.flatMap((host) =>
      grant('azure', own[SAS_TOKEN + host], `adls.sas-token-expires-at-ms.${host}`, host.split('.')[0]),
    ),
  ]
}

/** In the order of preference: `storage-credentials` by longest prefix, then those in `config`. */
export function grantsOf(config: Properties, storageCredentials: unknown): Grant[] {
  const listed = (Array.isArray(storageCredentials) ? storageCredentials : []).filter(isRow).flatMap((entry) => {
    const prefix = String(entry.prefix ?? '')
    // The added name keeps a final slash, which tells a folder from a longer name beside it.
    return grantsIn(propertiesIn(entry.config), locationOf(`${prefix}x`).slice(0, -1), config)
  })
  return [...listed.sort((a, b) => b.prefix.length - a.prefix.length), ...grantsIn(config, '', {})]
}

export function covers({ kind, prefix, account }: Grant, path: string): boolean {
  const named = /^\w+:\/\/[^/@]*@([^./]+)/.exec(path)?.[1]
  return kind === storeKindOf(path) && `${path}/`.startsWith(prefix) && (account ?? named) === (named ?? account)
}
