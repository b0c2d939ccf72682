import { crc32 } from 'node:zlib'
import { checkVersion, isStorageError, StateError } from '../base/errors.js'
import type { FileSystem } from '../contracts/file-system.js'
import { readAll } from '../io/files.js'
import { asBuffer } from '../records/byte-buffer.js'
import { STATE_VERSION } from './seal.js'

const HEADER = /^millrace-state (\d+) ([\da-f]{8})\n/

export function damagedState(path: string, problem: string): StateError {
  const remedy =
    'Put it back from a backup. Deleting the state instead makes the job start over and write every record again'
  return new StateError({ code: 'STATE_DAMAGED', path, problem, remedy })
}

/** A line with the version and a checksum, then the text. */
export function encodeStateFile(text: string): Buffer {
  const body = Buffer.from(text)
  const header = `millrace-state ${STATE_VERSION} ${crc32(body).toString(16).padStart(8, '0')}\n`
  return Buffer.concat([Buffer.from(header), body])
}

export function decodeStateFile(path: string, bytes: Uint8Array): string {
  const content = asBuffer(bytes)
  const header = HEADER.exec(content.toString('latin1', 0, 64))
  if (header === null) throw damagedState(path, 'the state file is damaged: its header is missing')
  checkVersion('the state file', Number(header[1]), STATE_VERSION, path)
  const body = content.subarray(header[0].length)
  if (crc32(body) === Number.parseInt(header[2]!, 16)) return body.toString()
  throw damagedState(path, 'the state file is damaged: it does not match its checksum')
}

/** Creates a file whose content no one else would write. False if another has the name. */
export async function createOwn(fileSystem: FileSystem, path: string, content: Uint8Array): Promise<boolean> {
  try {
    await fileSystem.create(path, content)
    return true
  } catch (error) {
    if (!isStorageError(error, 'ALREADY_EXISTS')) throw error
  }
  // The store may have retried after a lost answer, and then the file in the way is our own.
  const existing = await readIfPresent(fileSystem, path)
  return existing !== undefined && Buffer.compare(existing, content) === 0
}

export async function readIfPresent(fileSystem: FileSystem, path: string): Promise<Uint8Array | undefined> {
  try {
    const status = await fileSystem.stat(path)
    return status && (await readAll(fileSystem, status))
  } catch (error) {
    if (isStorageError(error, 'NOT_FOUND', 'FILE_CHANGED')) return undefined
    throw error
  }
}
