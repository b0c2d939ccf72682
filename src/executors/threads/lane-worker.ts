// The entry point of a worker thread: lanes, driven by the job over messages.

import { parentPort, workerData } from 'node:worker_threads'
import { requestCounts } from '../../base/retry.js'
import type { BadRecord } from '../../contracts/format.js'
import { loadJob } from '../../engine/job-module.js'
import type { Lane, LaneHost, LaneSpec } from '../../engine/lane.js'
import type { AnyJob } from '../../engine/options.js'
import { pipelineOf } from '../../engine/pipeline.js'
import { oneByOne } from '../../sources/work-groups.js'
import { LocalLane } from '../local/local-lane.js'
import type { SentBadRecord, WorkerData } from './lane-thread.js'
import { encodeError, Rpc } from './rpc.js'

const METRICS_EVERY_MS = 200

const lanes = new Map<number, Lane>()
let loading: Promise<AnyJob> | undefined

function sendMetrics(ids = [...lanes.keys()]): void {
  const ofLanes = ids.flatMap((id) => (lanes.has(id) ? [[id, lanes.get(id)!.metrics]] : []))
  void rpc.call('metrics', ofLanes, { ...requestCounts })
  Object.assign(requestCounts, { requests: 0, retries: 0 })
}

async function load(): Promise<AnyJob> {
  const { module, sendsBadRecords } = workerData as WorkerData
  const onBadRecord = (bad: BadRecord): Promise<void> =>
    rpc.call('badRecord', { ...bad, error: encodeError(bad.error) } satisfies SentBadRecord)
  setInterval(() => sendMetrics(), METRICS_EVERY_MS)
  return { ...(await loadJob(module)), ...(sendsBadRecords && { onBadRecord }) }
}

function hostOf(id: number): LaneHost {
  const remote =
    (method: keyof LaneHost | 'nextGroup') =>
    <Result>(...args: unknown[]): Promise<Result> =>
      rpc.call('host', id, method, ...args)
  return {
    nextWork: oneByOne(remote('nextGroup')),
    guard: remote('guard'),
    fix: remote('fix'),
    send: remote('send'),
    shareSchema: remote('shareSchema'),
    // The lane may have been closed meanwhile.
    warn: (message) => void remote('warn')(message).catch(() => {}),
  }
}

const rpc: Rpc = new Rpc(parentPort!, {
  async open(id: number, spec: LaneSpec) {
    loading ??= load()
    lanes.set(id, await LocalLane.open(pipelineOf(await loading, spec.workFolder), spec, hostOf(id)))
    sendMetrics([id])
  },
  // It calls the lane before it first waits, so that the lane gets its calls in the order in which they were sent.
  async lane(id: number, method: Exclude<keyof Lane, 'metrics'>, argument: never) {
    try {
      return await lanes.get(id)?.[method](argument)
    } finally {
      if (method === 'run' || method === 'commit' || method === 'close') sendMetrics([id])
      if (method === 'close') lanes.delete(id)
    }
  },
})
