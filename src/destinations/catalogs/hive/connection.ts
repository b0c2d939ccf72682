import { connect as openSocket } from 'node:net'
import { type ConnectionOptions, connect as openTls } from 'node:tls'
import { storageError, transportError } from '../../../../filesystems/remote/failures.js'
import { type StorageErrorCode, UsageError } from '../../../base/errors.js'
import { RetryPolicy } from '../../../base/retry.js'
import { MiB } from '../../../base/units.js'
import type { CatalogOptions } from '../common/catalog.js'
import { decodeReply, encodeCall, type ThriftReply, type ThriftStruct, textOf } from './thrift.js'

export interface HiveOptions extends CatalogOptions {
  /** `thrift://host:9083`. Kerberos and Thrift over HTTP are not supported. */
  readonly metastore: string
  readonly tls?: boolean | ConnectionOptions | undefined
}

/** `failures` gives the code for each exception that the method declares, by field id. Returns the result's fields. */
export type MetastoreCall = (
  method: string,
  args: ThriftStruct,
  failures?: Readonly<Record<number, StorageErrorCode>>,
) => Promise<ThriftStruct>

const MAX_REPLY_BYTES = 16 * MiB
const NOT_A_METASTORE = 'Check the address, and that it is a Hive Metastore (2.3 or later) without Kerberos'

function parseAddress(url: string): { readonly host: string; readonly port: number } {
  const [, host, port = '9083'] = /^thrift:\/\/(\[[\da-f:]+\]|[\w.-]+)(?::(\d{1,5}))?\/?$/i.exec(url) ?? []
  if (host === undefined || Number(port) > 65_535)
    throw new UsageError({ problem: 'the address of the metastore is not valid', remedy: 'Write thrift://host:9083' })
  return { host: host.replace(/^\[|\]$/g, ''), port: Number(port) }
}

export function connect(place: string, { metastore, tls, retry }: HiveOptions): MetastoreCall {
  const [address, policy] = [parseAddress(metastore), new RetryPolicy(retry)]

  // A connection for each call: calls are rare, and an idle one would have to be kept alive and closed.
  async function exchange(request: Buffer, signal: AbortSignal): Promise<ThriftReply> {
    const socket = tls ? openTls({ ...address, ...(tls === true ? {} : tls) }) : openSocket(address)
    signal.addEventListener('abort', () => socket.destroy())
    socket.write(request)
    let received = Buffer.alloc(0)
    for await (const chunk of socket) {
      received = Buffer.concat([received, chunk])
      try {
        const reply = decodeReply(received)
        if (reply !== undefined) return reply
        if (received.length > MAX_REPLY_BYTES) throw new Error('no end')
      } catch (error) {
        throw storageError('MISCONFIGURED', place, `the answer has ${(error as Error).message}`, NOT_A_METASTORE)
      }
    }
    throw storageError('UNAVAILABLE', place, 'the metastore closed the connection', NOT_A_METASTORE)
  }

  return async (method, args, failures = {}) => {
    const { isException, fields } = await policy.run(place, (signal) =>
      exchange(encodeCall(method, args), signal).catch((error: unknown) =>
        Promise.reject(transportError(place, error)),
      ),
    )
    if (isException) throw storageError('IO_ERROR', place, `${method} failed (${textOf(fields[1])})`, NOT_A_METASTORE)
    const [id, failure] = Object.entries(fields).find(([key]) => key !== '0') ?? []
    if (failure === undefined) return fields[0]?.fields ?? {}
    const problem = `the metastore refused ${method} (${textOf(failure.fields?.[1]).split('\n')[0]!.slice(0, 300)})`
    throw storageError(failures[Number(id)] ?? 'IO_ERROR', place, problem, 'Mend that, and run again')
  }
}
