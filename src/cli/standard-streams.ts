// Node takes longer to set up its streams than a small `cat` takes to read, so that is put off for as long as it can be.
import { writeSync } from 'node:fs'

const opened = new Set<NodeJS.WriteStream>()
// A console on Windows needs its text converted.
let mayWriteDirectly = process.platform !== 'win32'

export function standardStream(name: 'stdout' | 'stderr'): NodeJS.WriteStream {
  const stream = process[name]
  // A failed write also reaches its callback, and losing the messages is no reason to stop a job.
  if (!opened.has(stream)) opened.add(stream.on('error', () => {}))
  if (name === 'stdout') mayWriteDirectly = false
  return stream
}

function writeDirectly(bytes: Uint8Array): number {
  mayWriteDirectly = false
  try {
    return writeSync(1, bytes)
  } catch {
    // The stream waits for room, or reports the failure.
    return 0
  }
}

/** Resolves when stdout has taken the data. */
export async function writeOut(data: string | Uint8Array): Promise<void> {
  const rest = mayWriteDirectly && typeof data !== 'string' ? data.subarray(writeDirectly(data)) : data
  if (rest.length === 0) return
  await new Promise<void>((resolve, reject) => {
    standardStream('stdout').write(rest, (error) => (error ? reject(error) : resolve()))
  })
}

export async function flushStandardStreams(): Promise<void> {
  for (const stream of opened) await new Promise((resolve) => stream.write('', resolve))
}
