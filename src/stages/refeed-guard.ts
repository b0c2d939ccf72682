// A run that starts over feeds its transform the same records again. One that keeps state, such as a set of the ids that
// it has seen, then gives other results, and nobody would know. Whether it does cannot be asked, so this looks for signs.

import { MillraceError } from '../base/errors.js'
import { describeRecord } from './chunk.js'
import { DropHistory } from './drop-history.js'

const GOLDEN_RATIO = (Math.sqrt(5) - 1) / 2
const MAX_SAMPLES = 1024
const MAX_SAMPLED_LENGTH = 4_000_000

type Sample = { readonly input: unknown; readonly result: string }

export class RefeedError extends MillraceError {
  constructor(problem: string) {
    const remedy = 'Nothing was published. Run the job again in a new process, which starts with the types found so far'
    super('TRANSFORM_HOLDS_STATE', undefined, { problem, remedy })
  }
}

/** Watches the transform of this thread. Other threads end with their attempt, and take their state along. */
export class RefeedGuard {
  readonly drops: DropHistory
  readonly #transform: (record: never) => unknown
  #samples: Sample[] = []
  #sampledLength = 0
  #fedCount = 0
  #stride = 1

  constructor(transform: (record: never) => unknown, job: string, isNewJob: boolean) {
    this.#transform = transform
    // By its text, because a program may make the function anew for each try, around the same state.
    this.drops = new DropHistory(`${job} ${transform}`, isNewJob)
  }

  /** Call for each record that is fed. True if it should be passed to `addSample`, which spreads them over the run. */
  countRecord(): boolean {
    // Multiples of the golden ratio spread evenly, and cannot fall into step with a pattern in the input.
    return (this.#fedCount++ * GOLDEN_RATIO) % 1 < 1 / this.#stride
  }

  /** `input` is a copy that the transform has not had. */
  addSample(input: unknown, result: unknown): void {
    const sample = { input, result: describeRecord(result) }
    this.#sampledLength += sample.result.length + describeRecord(input).length
    if (this.#samples.push(sample) < MAX_SAMPLES && this.#sampledLength < MAX_SAMPLED_LENGTH) return
    this.#samples = this.#samples.filter((_, index) => index % 2 === 0)
    this.#sampledLength /= 2
    this.#stride *= 2
  }

  /** Throws if starting over is not safe. Returns the warning that is due otherwise, unless nothing has been fed yet. */
  async beforeStartingOver(reason: string, deletesInput: boolean): Promise<string | undefined> {
    const samples = this.#samples
    ;[this.#samples, this.#sampledLength, this.#fedCount, this.#stride] = [[], 0, 0, 1]
    if (samples.length === 0) return undefined
    const problem = `${reason}, so the run has to start over`
    if (deletesInput)
      throw new RefeedError(`${problem}, but its transform may hold state, and its input would be deleted`)
    for (const { input, result } of samples) {
      const again = await Promise.resolve(input as never)
        .then(this.#transform)
        .then(describeRecord, () => undefined)
      if (again !== result)
        throw new RefeedError(`${problem}, but its transform gives another result when it gets a record again`)
    }
    return `The transform gets the records so far again, because ${reason}. If it keeps state or has side effects, declare the types in the source's schema.`
  }

  checkDrops(): void {
    if (!this.drops.showsMemory) return
    throw new RefeedError(
      'the transform drops records that it kept when this process first gave them to it, so it seems to remember them',
    )
  }
}
