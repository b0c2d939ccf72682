import { GiB, MiB } from './units.js'

/** Input past these limits is refused before anything of that size is allocated. */
export const LIMITS = {
  recordBytes: 64 * MiB,
  nestingDepth: 100,
  columns: 10_000,
  /** One page, block or metadata section, after decompression. */
  blockBytes: 1 * GiB,
} as const
