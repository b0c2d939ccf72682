// The entry point of a worker thread: one lane, driven by the job over messages.
import { parentPort, workerData } from 'node:worker_threads'
import { requestCounts } from '../../base/retry.js'
import type { BadRecord } from '../../contracts/format.js'
import { loadJob } from '../../engine/job-module.js'
import type { CheckpointRequest, Lane, LaneHost, LaneSpec, LaneStart } from '../../engine/lane.js'
import { driverOf } from '../../engine/pipeline.js'
import type { Schema } from '../../records/schema.js'
import { oneByOne } from '../../sources/work-groups.js'
import { LocalLane } from '../local/local-lane.js'
import type { Parcel } from '../local/shuffle.js'
import { encodeError, Rpc } from './rpc.js'
import type { SentBadRecord, WorkerData } from './thread-lane.js'

const METRICS_EVERY_MS = 200

let lane: Lane | undefined

function sendMetrics(): void {
  if (lane !== undefined) void rpc.call('metrics', { ...lane.metrics, requests: requestCounts })
}

function sendBadRecord(bad: BadRecord): Promise<void> {
  return rpc.call('badRecord', { ...bad, error: encodeError(bad.error) } satisfies SentBadRecord)
}

const host: LaneHost = {
  nextWork: oneByOne(() => rpc.call('nextGroup')),
  guard: () => rpc.call('guard'),
  fix: (schemas) => rpc.call('fix', schemas),
  send: (laneIndex, parcel) => rpc.call('send', laneIndex, parcel),
  warn: (message) => void rpc.call('warn', message),
}

const rpc: Rpc = new Rpc(parentPort!, {
  async open(spec: LaneSpec) {
    const { module, sendsBadRecords } = workerData as WorkerData
    const job = { ...(await loadJob(module)), ...(sendsBadRecords && { onBadRecord: sendBadRecord }) }
    lane = await LocalLane.open(job, driverOf(job), spec, host)
    sendMetrics()
    setInterval(sendMetrics, METRICS_EVERY_MS)
  },
  run: (start: LaneStart) => lane!.run(start).finally(sendMetrics),
  pause: () => lane!.pause(),
  resume: () => lane!.resume(),
  receive: (parcel: Parcel) => lane!.receive(parcel),
  schemas: () => lane!.schemas(),
  convertTo: (schema: Schema) => lane!.convertTo(schema),
  checkpoint: (request: CheckpointRequest) => lane!.checkpoint(request),
  commit: (checkpointId: number) => lane!.commit(checkpointId).finally(sendMetrics),
  stop: () => lane!.stop(),
  close: () => lane?.close(),
})
