import { isIP } from 'node:net'
import type * as BullMq from 'bullmq'
import type { Redis, RedisOptions } from 'ioredis'
import { StorageError, UsageError } from '../../base/errors.js'
import { importPeer } from '../../base/usage.js'

const TIMEOUT_MS = 10_000
const RECONNECT_MS = 500

export interface RedisAddress {
  /** Without the credentials, for messages. */
  readonly name: string
  readonly options: Pick<RedisOptions, 'host' | 'port' | 'db' | 'username' | 'password' | 'tls'>
}

/** Redis failed. Unlike a failure of the store, that does not end a running job. */
export class RedisError extends StorageError {}

/** The URL may hold a password, so no error repeats it. */
export function parseRedisUrl(text: string, environment = process.env): RedisAddress {
  try {
    const url = new URL(text)
    const [, db = '0'] = /^(?:\/(\d+)?)?$/.exec(url.pathname)!
    const host = url.hostname.replace(/^\[|\]$/g, '')
    if (/^rediss?:$/.test(url.protocol) && host !== '' && url.search + url.hash === '') {
      const options = {
        host,
        port: Number(url.port || 6379),
        db: Number(db),
        username: decodeURIComponent(url.username) || undefined,
        password: decodeURIComponent(url.password) || environment.REDIS_PASSWORD || undefined,
        tls: url.protocol === 'rediss:' ? { servername: isIP(host) === 0 ? host : undefined } : undefined,
      }
      return { name: `${url.protocol}//${url.host}${options.db === 0 ? '' : `/${db}`}`, options }
    }
  } catch {}
  throw new UsageError({
    problem: 'queue (--queue) is not a Redis URL',
    remedy: 'Write redis://host:port or redis://host:port/database, with rediss:// for TLS',
  })
}

/** The client's errors carry the command that failed, which can be the login, so only their words are kept. */
function explain(error: unknown, { name: path, options: { password } }: RedisAddress): RedisError {
  if (error instanceof RedisError) return error
  const { message, code } = error as NodeJS.ErrnoException
  const words = (message || code || 'no answer').replace(/\.$/, '')
  if (/^(?:NOAUTH|WRONGPASS|NOPERM|ERR AUTH)/.test(words)) {
    const remedy = 'Check the user, and the password in the URL or in REDIS_PASSWORD'
    return new RedisError({
      code: 'ACCESS_DENIED',
      path,
      problem: `Redis refused access (${words.split(' ')[0]})`,
      remedy,
    })
  }
  const problem = `Redis failed (${password ? words.replaceAll(password, '***') : words})`
  return new RedisError({ code: 'UNAVAILABLE', path, problem, remedy: 'Check the address, and that Redis is running' })
}

/** One connection. It reconnects by itself, and meanwhile calls fail at once instead of waiting. */
export class Connection {
  readonly bullmq: typeof BullMq
  readonly client: Redis
  readonly name: string
  readonly #address: RedisAddress
  /** Says more than the failure of a call does, while the connection is down. */
  #lastError: unknown

  /** The simulator passes its stand-ins for the two libraries. */
  constructor(bullmq: typeof BullMq, client: Redis, address: RedisAddress) {
    this.bullmq = bullmq
    this.client = client
    this.name = address.name
    this.#address = address
    client.on('error', (error) => {
      this.#lastError = error
    })
    client.on('ready', () => {
      this.#lastError = undefined
    })
  }

  /** Does not connect yet. */
  static async create(address: RedisAddress): Promise<Connection> {
    const [bullmq, { Redis }] = await importPeer('bullmq@6 ioredis@6', () =>
      Promise.all([import('bullmq'), import('ioredis')]),
    )
    const client = new Redis({
      ...address.options,
      protocol: 2,
      lazyConnect: true,
      enableOfflineQueue: false,
      maxRetriesPerRequest: 0,
      connectTimeout: TIMEOUT_MS,
      commandTimeout: TIMEOUT_MS,
      retryStrategy: () => RECONNECT_MS,
    })
    return new Connection(bullmq, client, address)
  }

  /** Throws if Redis cannot be reached. Either way it goes on trying until it is closed. */
  connect(): Promise<void> {
    return this.call(async (client) => {
      await client.connect()
      // The client only reports a database that does not exist, and then uses the first.
      if (client.options.db !== 0) await client.select(client.options.db!)
    })
  }

  async call<Result>(action: (client: Redis) => Promise<Result>): Promise<Result> {
    try {
      return await action(this.client)
    } catch (error) {
      const reason = this.client.status === 'ready' ? error : (this.#lastError ?? new Error('the connection is closed'))
      throw explain(reason, this.#address)
    }
  }

  /** Undefined if Redis fails. */
  tryCall<Result>(action: () => Promise<Result>): Promise<Result | undefined> {
    return this.call(action).catch(ignoreRedisError)
  }

  close(): void {
    this.client.disconnect()
  }
}

/** For a request that may be lost, because it is repeated later or its key expires. */
export function ignoreRedisError(error: unknown): undefined {
  if (!(error instanceof RedisError)) throw error
}
