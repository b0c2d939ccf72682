/** 64 random bits as hexadecimal digits. `random` replaces the system's source, so that a simulation can be replayed. */
export function randomId(random?: () => number): string {
  const words = random ? [random() * 2 ** 32, random() * 2 ** 32] : crypto.getRandomValues(new Uint32Array(2))
  return Array.from(words, (word) => (word >>> 0).toString(16).padStart(8, '0')).join('')
}

/** Seeded random numbers (mulberry32). Equal seeds and labels give equal sequences. */
export class Random {
  #state: number

  constructor(seed: number, label = '') {
    this.#state = [...`${label}:${seed}`].reduce(
      (hash, character) => Math.imul(hash ^ character.charCodeAt(0), 0x01000193),
      0x811c9dc5,
    )
  }

  /** From 0 up to, but not including, 1. */
  readonly next = (): number => {
    this.#state = (this.#state + 0x6d2b79f5) | 0
    let mixed = Math.imul(this.#state ^ (this.#state >>> 15), this.#state | 1)
    mixed ^= mixed + Math.imul(mixed ^ (mixed >>> 7), mixed | 61)
    return ((mixed ^ (mixed >>> 14)) >>> 0) / 2 ** 32
  }

  /** Both ends included. */
  between(min: number, max: number): number {
    return min + Math.floor(this.next() * (max - min + 1))
  }

  chance(probability: number): boolean {
    return this.next() < probability
  }

  pick<const Item>(items: readonly Item[]): Item {
    return items[this.between(0, items.length - 1)]!
  }
}

/** A UUID of version 4. `digits` are 32 hexadecimal ones. */
export function uuidOf(digits: string): string {
  return digits.replace(/^(.{8})(.{4}).(.{3}).(.{3})(.{12}).*/, '$1-$2-4$3-8$4-$5')
}

export function randomUuid(random?: () => number): string {
  return uuidOf(randomId(random) + randomId(random))
}
