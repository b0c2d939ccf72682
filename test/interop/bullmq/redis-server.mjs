import { spawn } from 'node:child_process'
import { once } from 'node:events'
import { tmpdir } from 'node:os'
import { Redis } from 'ioredis'
import { freePort } from '../support/tools.mjs'

/** A Redis on loopback that keeps nothing on disk, with a client for looking into it. */
export async function startRedis({ password = undefined, args: more = [] } = {}) {
  const port = await freePort()
  const args = ['--bind', '127.0.0.1', '--port', `${port}`, '--save', '', '--dir', tmpdir(), ...more]
  let server
  const start = () => {
    server = spawn('redis-server', [...args, '--dbfilename', `none-${port}`, '--requirepass', password ?? ''])
    return new Promise((resolve, reject) => {
      server.on('error', reject).on('exit', (code) => reject(new Error(`redis-server ended with ${code}`)))
      server.stdout.on('data', (text) => String(text).includes('Ready to accept') && resolve())
    })
  }
  const kill = async () => {
    if (server.kill('SIGKILL')) await once(server, 'exit')
  }
  await start()
  const client = new Redis({ host: '127.0.0.1', port, password, protocol: 2, retryStrategy: () => 50 })
  client.on('error', () => {})
  const stop = () => {
    client.disconnect()
    return kill()
  }
  return { url: `redis://${password ? `:${password}@` : ''}127.0.0.1:${port}`, port, client, start, kill, stop }
}

/** The task attempts that have been given their splits, each with the host of its worker. */
export async function attemptsUnderWay(client) {
  const tries = []
  for (const call of await client.smembers('millrace:calls')) {
    for (const [id, status] of Object.entries(await client.hgetall(`millrace:${call}:tries`))) {
      const order = JSON.parse(await client.hget(`millrace:${call}:orders`, id))
      if (order?.splits.length > 0) tries.push({ id, ...JSON.parse(status), ...order })
    }
  }
  return tries
}
