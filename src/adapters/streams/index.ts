export type { PushOptions } from './pushed-job.js'
export { createReadable, createReadableStream } from './readable.js'
export { createWritable, createWritableStream, type Publishing, writeAll } from './writable.js'
