export { openQueueWriter, type QueueWriter, type QueueWriterOptions } from './queue-writer.js'
