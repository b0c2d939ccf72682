import { joinedReadOf, withJoinedRead } from '../../src/io/joined-read.js'

/** The format with a `readStream` of its own, which therefore gets each file alone. */
export const alone = (format) => ({ ...format, readStream: (...args) => format.readStream(...args) })

/** The format, noting how many files it has read together. */
export function counting(format) {
  const copy = { ...alone(format), joinedFiles: 0 }
  withJoinedRead(copy.readStream, (files, request) => {
    const joined = joinedReadOf(format)(files, request)
    if (joined !== undefined) copy.joinedFiles += files.length
    return joined
  })
  return copy
}
