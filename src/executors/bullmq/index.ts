export { type QueueJobOptions, runQueueJob, startQueueJob } from './job.js'
export { runWorker, type WorkerOptions } from './worker.js'
