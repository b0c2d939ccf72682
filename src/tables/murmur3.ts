const rotate = (word: number, bits: number): number => (word << bits) | (word >>> (32 - bits))
const scramble = (word: number): number => Math.imul(rotate(Math.imul(word, 0xcc9e2d51), 15), 0x1b873593)

/** The 32-bit Murmur3 hash with seed 0. The packages for it are no longer kept, and none takes a range of bytes. */
export function murmur3(view: DataView, start: number, end: number): number {
  let hash = 0
  let at = start
  for (; at + 4 <= end; at += 4)
    hash = (Math.imul(rotate(hash ^ scramble(view.getInt32(at, true)), 13), 5) + 0xe6546b64) | 0
  let rest = 0
  for (let last = end - 1; last >= at; last--) rest = (rest << 8) | view.getUint8(last)
  hash ^= scramble(rest) ^ (end - start)
  hash = Math.imul(hash ^ (hash >>> 16), 0x85ebca6b)
  hash = Math.imul(hash ^ (hash >>> 13), 0xc2b2ae35)
  return hash ^ (hash >>> 16)
}
