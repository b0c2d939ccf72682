import { UsageError } from '../../base/errors.js'
import { parseDuration } from '../../base/units.js'
import type { TimeField } from '../../records/event-time.js'
import type { Schema } from '../../records/schema.js'
import { findField } from '../../records/schema.js'
import { parseSchema } from '../../records/schema-text.js'
import { columnsOf, parseCondition } from '../../stages/condition/parse.js'
import type { Selection } from '../../stages/selection.js'
import type { KafkaSettings } from './options.js'
import { checkOptions, METADATA_COLUMNS, topicUrl } from './options.js'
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
  const condition = where === undefined ? undefined : parseCondition(where)
  const declared = options.schema && parseSchema(options.schema)
  const named = condition ? columnsOf(condition) : []
  const missing = METADATA_COLUMNS.find(
    (name) => named.includes(name) && !options.metadata?.includes(name) && !findField(declared, name),
  )
  if (missing !== undefined) {
    const remedy =
      'Add it to the metadata columns (--kafka-metadata), and leave it out of the files with --columns if need be'
    throw new UsageError({ problem: `the condition uses ${missing}, which the rows do not have`, remedy })
  }
  return {
    options,
    subscription,
    url: topicUrl(options, subscription.label),
    selection: { where: condition, columns, validate },
    eventTime: field === undefined ? undefined : { field, unit },
    declared,
    registry: options.registry && new SchemaRegistry(options.registry),
    latenessMs: parseDuration(lateness, 'lateness (--lateness)'),
    idleMs: idle === undefined ? undefined : parseDuration(idle, 'idle (--idle)'),
    sessionTimeoutMs: Math.ceil(parseDuration(sessionTimeout, 'sessionTimeout (--kafka-session-timeout)')),
  }
}
