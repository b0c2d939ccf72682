import { type MessagePort, Worker } from 'node:worker_threads'
import * as errors from '../../base/errors.js'
import { MillraceError } from '../../base/errors.js'

type Handlers = Readonly<Record<string, (...args: never[]) => unknown>>
export type SentError = {
  readonly name: string
  readonly message: string
  readonly stack: string | undefined
  readonly fields: object
}
type Message =
  | { readonly id: number; readonly method: string; readonly args: unknown[] }
  | { readonly id: number; readonly result: unknown }
  | { readonly id: number; readonly error: SentError }

/** Cloning an error would drop its class and its code. */
export function encodeError(error: unknown): SentError {
  const { name, message, stack } = error instanceof Error ? error : new Error(String(error))
  const fields = Object.entries(error instanceof Error ? error : {}).filter(([, value]) =>
    ['string', 'number', 'boolean'].includes(typeof value),
  )
  return { name, message, stack, fields: Object.fromEntries(fields) }
}

export function decodeError({ name, message, stack, fields }: SentError): Error {
  const known = Object.values(errors).find(
    (candidate) => candidate.name === name && candidate.prototype instanceof Error,
  )
  return Object.assign(
    Object.setPrototypeOf(new Error(message), known?.prototype ?? Error.prototype) as Error,
    fields,
    { name, stack },
  )
}

/** The buffers of parcels among the arguments. They move to the other thread instead of being copied. */
function transferables(args: readonly unknown[]): ArrayBuffer[] {
  return args.flatMap((arg) => {
    const bytes = (arg as { bytes?: unknown } | undefined)?.bytes
    return bytes instanceof Uint8Array ? [bytes.buffer as ArrayBuffer] : []
  })
}

/** Calls in both directions between two threads. */
export class Rpc {
  readonly #port: MessagePort | Worker
  readonly #waiting = new Map<number, { resolve(result: unknown): void; reject(error: unknown): void }>()
  #nextId = 0
  #failure: { readonly error: unknown } | undefined

  constructor(port: MessagePort | Worker, handlers: Handlers) {
    this.#port = port
    port.on('message', async (message: Message) => {
      const { id } = message
      if ('method' in message) {
        try {
          port.postMessage({ id, result: await handlers[message.method]!(...(message.args as never[])) })
        } catch (error) {
          port.postMessage({ id, error: encodeError(error) })
        }
        return
      }
      const caller = this.#waiting.get(id)
      this.#waiting.delete(id)
      if ('error' in message) caller?.reject(decodeError(message.error))
      else caller?.resolve(message.result)
    })
  }

  call<Result>(method: string, ...args: unknown[]): Promise<Result> {
    if (this.#failure !== undefined) return Promise.reject(this.#failure.error)
    return new Promise((resolve, reject) => {
      this.#port.postMessage({ id: this.#nextId, method, args }, transferables(args))
      this.#waiting.set(this.#nextId++, { resolve, reject })
    })
  }

  /** The other side is gone. Every call, waiting or future, fails instead of hanging. */
  fail(error: unknown): void {
    this.#failure ??= { error }
    for (const caller of this.#waiting.values()) caller.reject(this.#failure.error)
    this.#waiting.clear()
  }
}

/** Calls to a worker thread. If the thread dies, every call fails, so that the job fails instead of hanging. */
export class WorkerThread extends Rpc {
  isAlive = true
  readonly #worker: Worker

  constructor(script: URL, handlers: Handlers, workerData?: unknown) {
    const worker = new Worker(script, { workerData })
    super(worker, handlers)
    this.#worker = worker
    const died = (reason: string, cause?: unknown): void => {
      const remedy = 'Run again; the job resumes from its last checkpoint'
      this.isAlive = false
      this.fail(
        new MillraceError('WORKER_DIED', undefined, { problem: `a worker thread died (${reason})`, remedy, cause }),
      )
    }
    worker.on('error', (error) => died(error?.message ?? String(error), error))
    worker.on('exit', (code) => died(`exit code ${code}`))
  }

  async terminate(): Promise<void> {
    await this.#worker.terminate()
  }
}
