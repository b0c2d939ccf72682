import { UsageError } from '../../base/errors.js'

export type TopicPartition = { readonly topic: string; readonly partition: number }

export interface TopicLayout {
  /** Tells the topic from an earlier one of the same name. */
  readonly id: string
  /** The broker of each partition. */
  readonly leaders: readonly number[]
}

/** The topics that a source reads. */
export interface Subscription {
  /** For messages. */
  readonly label: string
  /** The topics that it names exactly. They have to exist. */
  readonly names: readonly string[]
  /** Whether other topics may match, which can come and go while the job runs. */
  readonly hasPattern: boolean
  includes(topic: string): boolean
}

export function parseSubscription(topics: string | readonly string[] | RegExp): Subscription {
  const isRegExp = topics instanceof RegExp
  const words = isRegExp ? [] : [topics].flat().flatMap((word) => String(word ?? '').split(','))
  if (!isRegExp && (words.length === 0 || words.some((word) => !/^[\w.*-]{1,249}$/.test(word)))) {
    const remedy = 'Name topics in letters, digits and ._-, with commas between them and * for any text'
    throw new UsageError({ problem: "the topic's name is not valid", remedy })
  }
  const names = [...new Set(words.filter((word) => !word.includes('*')))]
  const globs = words.filter((word) => word.includes('*'))
  const patterns = isRegExp
    ? [new RegExp(`^(?:${topics.source})$`, topics.flags.replace(/[gy]/g, ''))]
    : globs.map((glob) => new RegExp(`^${glob.replaceAll('.', '\\.').replace(/\*+/g, '.*')}$`))
  return {
    label: isRegExp ? String(topics) : [...new Set(words)].join(','),
    names,
    hasPattern: patterns.length > 0,
    // Kafka's own topics start with two underscores.
    includes: (topic) =>
      names.includes(topic) || (!topic.startsWith('__') && patterns.some((each) => each.test(topic))),
  }
}

export function nameOfPartition({ topic, partition }: TopicPartition): string {
  return `${topic}/${partition}`
}
