import type { Compression } from '../contracts/format.js'

export interface CompressionEntry {
  readonly name: string
  /** In lower case, with the dot. */
  readonly extensions: readonly string[]
  /** Whether a file's first bytes prove this codec. Plain text must never match. */
  matches(head: Uint8Array): boolean
  load(): Promise<Compression>
}

/** The skippable frame that `pzstd` starts with. */
const PARALLEL_ZSTD = [0x50, 0x2a, 0x4d, 0x18]

function startsWith(head: Uint8Array, magic: readonly number[]): boolean {
  return head[0] === magic[0] && magic.every((byte, index) => head[index] === byte)
}

const codecs = (): Promise<typeof import('../../formats/compression/index.js')> =>
  import('../../formats/compression/index.js')

export const COMPRESSIONS: readonly CompressionEntry[] = [
  {
    name: 'gzip',
    extensions: ['.gz', '.gzip'],
    matches: (head) => startsWith(head, [0x1f, 0x8b, 8]),
    load: async () => (await codecs()).gzip(),
  },
  {
    name: 'deflate',
    extensions: ['.deflate', '.zz', '.zlib'],
    // The fourth zlib header, 78 5e, is the text `x^`.
    matches: (head) => [0x01, 0x9c, 0xda].some((flags) => startsWith(head, [0x78, flags])),
    load: async () => (await codecs()).deflate(),
  },
  {
    name: 'zstd',
    extensions: ['.zst', '.zstd'],
    matches: (head) => startsWith(head, [0x28, 0xb5, 0x2f, 0xfd]) || startsWith(head, PARALLEL_ZSTD),
    load: async () => (await codecs()).zstd(),
  },
  {
    name: 'bzip2',
    extensions: ['.bz2', '.bzip2'],
    // `BZh9` alone could be text, so the mark of the first block or of the end must follow.
    matches: (head) =>
      head[0] === 0x42 &&
      /^425a683[1-9](314159265359|177245385090)/.test(Buffer.from(head.subarray(0, 10)).toString('hex')),
    load: async () => (await codecs()).bzip2(),
  },
  {
    name: 'xz',
    extensions: ['.xz'],
    matches: (head) => startsWith(head, [0xfd, 0x37, 0x7a, 0x58, 0x5a, 0]),
    load: async () => (await codecs()).xz(),
  },
  {
    name: 'lzop',
    extensions: ['.lzo', '.lzop'],
    matches: (head) => startsWith(head, [0x89, 0x4c, 0x5a, 0x4f, 0]),
    load: async () => (await codecs()).lzop(),
  },
]
