// The entry point of a worker's thread: the tasks of one call, one at a time.

import { parentPort } from 'node:worker_threads'
import { parseSize } from '../../base/units.js'
import type { AnyJob } from '../../engine/options.js'
import { Rpc } from '../threads/rpc.js'
import type { Call, Order } from './protocol.js'
import { loadSameJob } from './shared-module.js'
import { QueueTask } from './task.js'

let job: AnyJob
let task: QueueTask | undefined

const rpc: Rpc = new Rpc(parentPort!, {
  async load(call: Call) {
    job = await loadSameJob(call)
  },
  run(id: string, order: Order, memoryBytes: number) {
    task = new QueueTask(job, id)
    const limitBytes = Math.min(memoryBytes, parseSize(job.sink.options.memory ?? Infinity, 'memory'))
    return task.run(order, limitBytes, (schemas) => void rpc.call('fixed', schemas))
  },
  metrics: () => task?.metrics,
  cancel: () => task?.cancel(),
  discard: () => task?.discard(),
})
