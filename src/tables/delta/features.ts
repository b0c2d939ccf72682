import { UsageError } from '../../base/errors.js'
import { unsupported } from '../errors.js'
import type { TableVersion } from '../table.js'
import type { Protocol } from './actions.js'
import { allFields, type DeltaStruct } from './schema.js'
import type { Settings } from './settings.js'

/** The lowest protocol that every engine writes. */
const PLAIN_PROTOCOL: Protocol = { minReaderVersion: 1, minWriterVersion: 2 }

const TYPE_WIDENING = ['typeWidening', 'typeWidening-preview']
// A variant matters only in a column, and such a column is refused for its type.
const VARIANTS = ['variantType', 'variantType-preview', 'variantShredding', 'variantShredding-preview']
const READER_FEATURES = [
  ...['columnMapping', 'deletionVectors', 'timestampNtz', 'v2Checkpoint', 'vacuumProtocolCheck'],
  ...TYPE_WIDENING,
  ...VARIANTS,
]

/** What each legacy writer version adds, from version 2 on. */
const LEGACY_FEATURES = [
  ['appendOnly', 'invariants'],
  ['checkConstraints'],
  ['changeDataFeed', 'generatedColumns'],
  ['columnMapping'],
  ['identityColumns'],
]
const WRITER_FEATURES = [
  ...READER_FEATURES,
  ...LEGACY_FEATURES.flat(),
  ...['domainMetadata', 'inCommitTimestamp', 'allowColumnDefaults'],
]

/** Tables list these features whether or not they use them. A key of a column's metadata shows that one does. */
const COLUMN_RULES = [
  ['delta.invariants', 'an invariant (invariants)'],
  ['delta.generationExpression', 'a generated value (generatedColumns)'],
  ['delta.identity.', 'an identity (identityColumns)'],
  ['CURRENT_DEFAULT', 'a default value (allowColumnDefaults)'],
  ['__CHAR_VARCHAR_TYPE_STRING', 'a limited length (char or varchar)'],
] as const

function writerFeaturesOf({ minWriterVersion, writerFeatures }: Protocol): readonly string[] {
  return minWriterVersion >= 7 ? (writerFeatures ?? []) : LEGACY_FEATURES.slice(0, minWriterVersion - 1).flat()
}

export function widensTypes(protocol: Protocol, settings: Settings): boolean {
  const isListed = writerFeaturesOf(protocol).some((feature) => TYPE_WIDENING.includes(feature))
  return isListed && settings.isOn('delta.enableTypeWidening')
}

export function checkReadable(table: string, { minReaderVersion, readerFeatures }: Protocol, settings: Settings): void {
  const unknown = readerFeatures?.find((feature) => !READER_FEATURES.includes(feature))
  if (minReaderVersion > 3) throw unsupported(table, `Delta's reader version ${minReaderVersion}`, 'read')
  if (unknown !== undefined) throw unsupported(table, `the feature ${unknown}`, 'read')
  if (!['none', 'name', 'id'].includes(settings.mappingMode))
    throw unsupported(table, `the column mapping mode ${settings.mappingMode}`, 'read')
}

export function checkWritable(
  table: string,
  { protocol, settings, struct }: { protocol: Protocol; settings: Settings; struct: DeltaStruct },
  operation: Parameters<TableVersion['checkWritable']>[0],
): void {
  const refuse = (feature: string): never => {
    throw unsupported(table, feature, 'write')
  }
  if (protocol.minWriterVersion > 7) refuse(`Delta's writer version ${protocol.minWriterVersion}`)
  const unknown = writerFeaturesOf(protocol).filter((feature) => !WRITER_FEATURES.includes(feature))
  if (unknown.length > 0) refuse(`the feature ${unknown.join(' and ')}`)
  // Rows that only move between files have been checked before.
  if (operation === 'clean' || operation === 'compact') return
  const constraint = Object.keys(settings.all).find((key) => key.startsWith('delta.constraints.'))
  if (constraint !== undefined) refuse(`the check constraint ${constraint} (checkConstraints)`)
  for (const { name, metadata = {} } of allFields(struct)) {
    const rule = COLUMN_RULES.find(([prefix]) => Object.keys(metadata).some((key) => key.startsWith(prefix)))
    if (rule !== undefined) refuse(`${rule[1]} for the column ${JSON.stringify(name)}`)
  }
  if (operation === 'overwrite' && settings.isOn('delta.appendOnly')) {
    const problem = `${table} is append-only (delta.appendOnly), so nothing in it can be overwritten`
    throw new UsageError({ problem, remedy: 'Leave out --overwrite' })
  }
}

/** The protocol with a feature that readers need too, or itself if it has that. */
export function withReaderFeature(protocol: Protocol, feature: string): Protocol {
  if (protocol.readerFeatures?.includes(feature)) return protocol
  const legacy = protocol.minReaderVersion === 2 ? ['columnMapping'] : []
  return {
    minReaderVersion: 3,
    minWriterVersion: 7,
    readerFeatures: [...(protocol.readerFeatures ?? legacy), feature],
    writerFeatures: [...writerFeaturesOf(protocol), feature],
  }
}

const PLAIN_PROPERTIES =
  /^(?!delta\.)|^delta\.(?:appendOnly|checkpointInterval|dataSkippingNumIndexedCols|(?:log|deletedFile|setTransaction)RetentionDuration|enableExpiredLogCleanup|enableTypeWidening)$/

/** That of a new table. A property that would need a feature which Millrace does not switch on is refused. */
export function firstProtocol(settings: Settings, hasZonelessTimestamps: boolean): Protocol {
  const other = Object.keys(settings.all).find((key) => !PLAIN_PROPERTIES.test(key))
  if (other !== undefined) {
    const remedy = 'Create the table with an engine that can, and Millrace appends to it'
    throw new UsageError({ problem: `Millrace cannot create a Delta table with the property ${other}`, remedy })
  }
  const features = [
    hasZonelessTimestamps && 'timestampNtz',
    settings.isOn('delta.enableTypeWidening') && 'typeWidening',
  ]
  const needed = features.filter((feature) => feature !== false)
  if (needed.length === 0) return PLAIN_PROTOCOL
  const writerFeatures = settings.isOn('delta.appendOnly') ? ['appendOnly', ...needed] : needed
  return { minReaderVersion: 3, minWriterVersion: 7, readerFeatures: needed, writerFeatures }
}
