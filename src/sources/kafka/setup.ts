import { parseDuration } from '../../base/units.js'
import type { TimeField } from '../../records/event-time.js'
import type { Schema } from '../../records/schema.js'
import { parseSchema } from '../../records/schema-text.js'
import { parseCondition } from '../../stages/condition/parse.js'
import type { Selection } from '../../stages/selection.js'
import type { KafkaSettings } from './options.js'
import { checkOptions, topicUrl } from './options.js'
import { SchemaRegistry } from './schema-registry.js'
import type { Subscription } from './topics.js'
import { parseSubscription } from './topics.js'

/** A source's options, checked and in plain units. */
export interface KafkaSetup {
  readonly options: KafkaSettings
  /** Names the topics in errors. */
  readonly url: string
  readonly subscription: Subscription
  readonly selection: Selection
  readonly eventTime: TimeField | undefined
  readonly declared: Schema | undefined
  readonly registry: SchemaRegistry | undefined
  readonly latenessMs: number
  /** Undefined unless the user set it. */
  readonly idleMs: number | undefined
  readonly sessionTimeoutMs: number
}

export function setUpKafka(options: KafkaSettings): KafkaSetup {
  const {
    where,
    columns,
    validate,
    sessionTimeout = '10 s',
    eventTime: { field, unit, lateness = 0, idle } = {},
  } = options
  checkOptions(options)
  const subscription = parseSubscription(options.topic)
  return {
    options,
    subscription,
    url: topicUrl(options, subscription.label),
    selection: { where: where === undefined ? undefined : parseCondition(where), columns, validate },
    eventTime: field === undefined ? undefined : { field, unit },
    declared: options.schema && parseSchema(options.schema),
    registry: options.registry && new SchemaRegistry(options.registry),
    latenessMs: parseDuration(lateness, 'lateness (--lateness)'),
    idleMs: idle === undefined ? undefined : parseDuration(idle, 'idle (--idle)'),
    sessionTimeoutMs: Math.ceil(parseDuration(sessionTimeout, 'sessionTimeout (--kafka-session-timeout)')),
  }
}
