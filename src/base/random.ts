/** 64 random bits as hexadecimal digits. `random` replaces the system's source, so that a simulation can be replayed. */
export function randomId(random?: () => number): string {
  const words = random ? [random() * 2 ** 32, random() * 2 ** 32] : crypto.getRandomValues(new Uint32Array(2))
  return Array.from(words, (word) => (word >>> 0).toString(16).padStart(8, '0')).join('')
}
