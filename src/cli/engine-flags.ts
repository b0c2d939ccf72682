import { setFlagsFromString } from 'node:v8'

/** Call it late: once a flag has changed, Node compiles its own modules instead of taking them from its cache. */
export function tuneCollector(): void {
  // V8 lets garbage grow to four times the live heap on a large machine, which alone would break a small --memory.
  setFlagsFromString('--heap-growing-percent=30')
  // Buffers count towards the limit of a heap that is small beside them, so V8 would be marking nearly all the time.
  setFlagsFromString('--no-incremental-marking')
  // It is too late for this thread, but it spares each worker the first few full collections.
  setFlagsFromString('--initial-old-space-size=48')
  // For src/executors/local/gc.ts. Its collections are too small to share between threads.
  setFlagsFromString('--expose-gc')
  setFlagsFromString('--no-parallel-scavenge')
  // Optimizing code that runs once a batch costs more than it saves, on a core that a lane needs. Later versions wait longer by themselves.
  if (process.versions.v8.startsWith('11.')) setFlagsFromString('--interrupt-budget=600000')
}
