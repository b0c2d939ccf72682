import { ARRAY, TAG_MASK, withRoom } from '../cells/cells.js'
import type { Block } from '../text-input/window.js'
import { stageBlock, type TextSpace } from '../text-kernel/kernel.js'
import type { JsonNode } from './node.js'

// The words of a node, as kernels/text/json.ts reads them.
const KEY = 0
const KEY_BYTES = 1
const CELLS = 2
const LIST_ENDS = 3
const FILLED = 4
const ELEMENT = 5
const FIRST_MEMBER = 6
const SIBLING = 7
const NEXT_MEMBER = 8
const NODE_WORDS = 10

// Beyond these, `JsonParser` is as fast, or has limits to enforce.
const MAX_NODES = 512
const MAX_DEPTH = 32
const MAX_CELLS = 1 << 24
const CELLS_PER_RUN = 1 << 17

interface Placed {
  readonly node: JsonNode
  /** The index of its first word in the workspace. */
  readonly at: number
  readonly members: readonly Placed[]
  readonly element: Placed | undefined
}

function keyBytesBelow({ members, element }: JsonNode): number {
  return members.reduce(
    (sum, member) => sum + member.key.length + keyBytesBelow(member),
    element ? keyBytesBelow(element) : 0,
  )
}

/**
 * Adds runs of lines to a tree of nodes with the kernel, just as `JsonParser` would add them. A run ends before a line
 * that is faulty, has a new key, or is unusual in any other way.
 */
export class JsonRuns {
  /** The offset after the last run. */
  end = 0
  readonly nodeCount: number
  readonly #space: TextSpace
  /** How many cells each node has room for. */
  readonly #capacity: number
  readonly #all: Placed[] = []
  readonly #root: Placed
  #free: number

  static suits(nodeCount: number): boolean {
    return nodeCount > 0 && nodeCount <= MAX_NODES
  }

  /** Good for as long as the block is being read, and the tree gains no node. */
  constructor(block: Block, root: JsonNode, nodeCount: number) {
    this.nodeCount = nodeCount
    this.#capacity = Math.min(block.length, Math.floor(CELLS_PER_RUN / nodeCount))
    const nodeBytes = NODE_WORDS * 4 + this.#capacity * 12 + 16
    const { space, kept } = stageBlock(block, (nodeCount + 1) * nodeBytes + keyBytesBelow(root))
    this.#space = space
    this.#free = kept
    this.#root = this.#place(root, 0)
  }

  /** Adds the lines from `at` on as the cells from `row` on, and returns their number. */
  add(at: number, stop: number, row: number, maxRows: number): number {
    const { words, calls } = this.#space
    for (const placed of this.#all) {
      if ((placed.node.elementCount + this.#capacity) * this.nodeCount > MAX_CELLS) return 0
      words[placed.at + FILLED] = 0
    }
    const rows = calls.parseJsonLines(at, stop, this.#root.at * 4, Math.min(maxRows, this.#capacity), this.#capacity)
    this.end = calls.reached()
    this.#copyOut(this.#root, row, rows)
    return rows
  }

  #take(sizeBytes: number): number {
    const address = this.#free
    this.#free += (sizeBytes + 7) & ~7
    return address
  }

  #place(node: JsonNode, depth: number): Placed {
    const { words, bytes } = this.#space
    const at = this.#take(NODE_WORDS * 4) / 4
    const members = depth < MAX_DEPTH ? node.members.map((member) => this.#place(member, depth + 1)) : []
    const element = depth < MAX_DEPTH && node.element ? this.#place(node.element, depth + 1) : undefined
    words[at + CELLS] = this.#take(this.#capacity * 8)
    words[at + LIST_ENDS] = element ? this.#take(this.#capacity * 4) : 0
    words[at + ELEMENT] = (element?.at ?? 0) * 4
    words[at + FIRST_MEMBER] = (members[0]?.at ?? 0) * 4
    for (const [index, member] of members.entries()) {
      const { key } = member.node
      words[member.at + KEY] = this.#take(key.length)
      words[member.at + KEY_BYTES] = key.length
      words[member.at + SIBLING] = words[member.at + NEXT_MEMBER] = members[(index + 1) % members.length]!.at * 4
      bytes.set(key, words[member.at + KEY])
    }
    const placed = { node, at, members, element }
    this.#all.push(placed)
    return placed
  }

  /** Moves the first `count` cells of a node, and all that lies in them, to the node's own cells from `first` on. */
  #copyOut({ node, at, members, element }: Placed, first: number, count: number): void {
    const { words } = this.#space
    const filled = Math.min(count, words[at + FILLED]!)
    if (filled === 0) return
    const cells = this.#space.wordsAt(words[at + CELLS]!, filled * 2)
    node.data = withRoom(node.data, (first + filled) * 2)
    node.data.set(cells, first * 2)
    for (const member of members) this.#copyOut(member, first, filled)
    if (element === undefined) return
    const ends = this.#space.wordsAt(words[at + LIST_ENDS]!, filled)
    node.listEnds = withRoom(node.listEnds, first + filled)
    const added = copyListEnds(cells, ends, node.listEnds.subarray(first), node.elementCount)
    this.#copyOut(element, node.elementCount, added)
    node.elementCount += added
  }
}

/** Returns the last end. */
function copyListEnds(cells: Int32Array, ends: Int32Array, target: Int32Array, shift: number): number {
  let last = 0
  for (let cell = 0; cell < ends.length; cell++) {
    if ((cells[cell * 2 + 1]! & TAG_MASK) !== ARRAY) continue
    last = ends[cell]!
    target[cell] = last + shift
  }
  return last
}
