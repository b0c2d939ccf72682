// The entry point of a worker's thread.

import { parentPort } from 'node:worker_threads'
import { Rpc } from '../threads/rpc.js'
import { loadSameJob } from './shared-module.js'
import { threadHandlers } from './task.js'

const rpc: Rpc = new Rpc(
  parentPort!,
  threadHandlers(loadSameJob, (schemas) => void rpc.call('fixed', schemas)),
)
