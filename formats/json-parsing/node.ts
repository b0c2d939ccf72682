import { type Cells, withRoom } from '../cells/cells.js'

const NO_CELLS = new Int32Array(0)

/** The cells that one place in the records has in a block: a key at some depth, or the elements of its lists. */
export class JsonNode {
  readonly name: string
  /** The bytes of `"name":`. */
  readonly key: Uint8Array
  /** Their number, and the same in words that may overlap: the first four, those between, the last four. */
  readonly keyBytes: number
  readonly keyHead: number
  readonly keyMiddle: readonly number[]
  readonly keyTail: number
  /** A key's cell has the number of its object's cell. Elements are numbered through the block. */
  data: Int32Array = NO_CELLS
  readonly members: JsonNode[] = []
  element: JsonNode | undefined
  elementCount = 0
  /** For each cell that is a list, `elementCount` at its end. */
  listEnds: Int32Array = NO_CELLS
  /** The key that came first in the last object here, and the one that came after this key: the likely next ones. */
  firstMember: JsonNode | undefined
  nextMember: JsonNode | undefined
  /** Too many different keys were seen here to keep cells for each, so the values are kept whole. */
  isOpaque = false
  /** Members by the hash of their key's bytes. It is a cache, so a collision only costs time. */
  byHash: (JsonNode | undefined)[] | undefined
  #byName: Map<string, JsonNode> | undefined

  constructor(name: string) {
    this.name = name
    // The empty key is too short for a word. With a space, it only matches where that is right too.
    const key = Buffer.from(`${JSON.stringify(name)}:${name === '' ? ' ' : ''}`)
    const middle: number[] = []
    for (let at = 4; at + 4 < key.length; at += 4) middle.push(key.readInt32LE(at))
    this.key = key
    this.keyBytes = key.length
    this.keyHead = key.readInt32LE(0)
    this.keyMiddle = middle
    this.keyTail = key.readInt32LE(key.length - 4)
  }

  member(name: string): JsonNode | undefined {
    return this.#byName?.get(name)
  }

  addMember(name: string): JsonNode {
    const member = new JsonNode(name)
    this.#byName ??= new Map()
    this.#byName.set(name, member)
    this.members.push(member)
    return member
  }

  makeOpaque(): void {
    this.isOpaque = true
    this.members.length = 0
    this.firstMember = this.byHash = this.#byName = undefined
  }

  cells(count: number): Cells {
    this.data = withRoom(this.data, count * 2)
    return { data: this.data, first: 0, stride: 2, count }
  }

  /** Forgets the cells from `from` up to `to`, which are the last, and all that lies in them. */
  clear(from: number, to: number): void {
    this.data.fill(0, from * 2, to * 2)
    for (const member of this.members) member.clear(from, to)
    if (this.element === undefined) return
    let kept = 0
    for (let cell = Math.min(from, this.listEnds.length) - 1; cell >= 0 && kept === 0; cell--)
      kept = this.listEnds[cell]!
    this.listEnds.fill(0, from, to)
    this.element.clear(kept, this.elementCount)
    this.elementCount = kept
  }
}
