import { readFileSync } from 'node:fs'
import { StorageError, UsageError } from '../base/errors.js'
import type { EpochUnit } from '../records/event-time.js'
import type { KafkaMetadataColumn, KafkaSasl, KafkaSourceOptions } from '../sources/kafka/options.js'
import type { Flags } from './flags.js'
import { CATALOG, keyOf, listOf, OUTPUT, RUNNING, TABLES, TEXT_OUTPUT, textOf } from './flags.js'
import { isKafkaUrl, KAFKA } from './kafka-flags.js'
import { readSchemaFile } from './source-flags.js'

const INPUT_KEYS = ['from', 'schema', 'columns', 'where', 'metadata', 'valueColumn', 'defaultPartition']
const REFUSED: Readonly<Record<string, string>> = {
  watch: 'Leave it out: a topic is followed unless --kafka-bounded is given',
  queue: 'Run the same command in more processes instead',
}

export function checkKafkaFlags(flags: Flags): void {
  if (flags.defaultPartition !== undefined && flags.partitionBy === undefined)
    throw new UsageError({ problem: '--default-partition does nothing on its own', remedy: 'Add --partition-by' })
  const groups = [OUTPUT, RUNNING, TABLES, CATALOG, TEXT_OUTPUT, KAFKA]
  const known = [...INPUT_KEYS, ...groups.flatMap(([, definitions]) => definitions.map(({ flag }) => keyOf(flag)))]
  const key = Object.keys(flags).find((each) => each in REFUSED || !known.includes(each))
  if (key === undefined) return
  const flag = `--${flags[key] === false ? 'no-' : ''}${key.replace(/[A-Z]/g, (letter) => `-${letter.toLowerCase()}`)}`
  throw new UsageError({ problem: `${flag} does not apply to a Kafka source`, remedy: REFUSED[key] ?? 'Leave it out' })
}

function parseUrl(sources: readonly string[], destination: string): Pick<KafkaSourceOptions, 'brokers' | 'topic'> {
  const [, brokers, topic] = /^kafka:\/\/(.+)\/([^/]+)\/?$/i.exec(sources[0]!) ?? []
  if (brokers !== undefined && sources.length === 1 && !isKafkaUrl(destination) && !brokers.includes('/'))
    return { brokers: brokers.split(','), topic: topic! }
  throw new UsageError({
    problem: 'Kafka can only be the one source, with a broker and a topic',
    remedy: 'Write: millrace copy kafka://host:port/topic DEST',
  })
}

function readSecretFile(path: string): Buffer {
  try {
    return readFileSync(path)
  } catch (error) {
    const problem = `the file cannot be read (${(error as NodeJS.ErrnoException).code})`
    throw new StorageError({ code: 'MISCONFIGURED', path, problem, remedy: 'Check the path and its permissions' })
  }
}

/** From the variable, or from the file that `<name>_FILE` names. Flags would show in the list of processes. */
function secret(name: string): string | undefined {
  const path = process.env[`${name}_FILE`]
  return process.env[name] || (path ? String(readSecretFile(path)).replace(/\r?\n$/, '') : undefined)
}

function saslFrom(mechanism: string): KafkaSasl {
  const required = (name: string): string => {
    const value = secret(name)
    if (value !== undefined) return value
    throw new UsageError({ problem: '--kafka-sasl needs credentials', remedy: `Set ${name} or ${name}_FILE` })
  }
  if (mechanism !== 'oauthbearer') {
    const [username, password] = [required('KAFKA_USERNAME'), required('KAFKA_PASSWORD')]
    return { mechanism: mechanism.toUpperCase() as 'PLAIN', username, password }
  }
  required('KAFKA_TOKEN')
  // Read for each connection, because another program may renew the file.
  return { mechanism: 'OAUTHBEARER', token: () => required('KAFKA_TOKEN') }
}

function tlsFrom(flags: Flags): KafkaSourceOptions['tls'] {
  const paths = ['kafkaCa', 'kafkaCert', 'kafkaCertKey'].map((key) => textOf(flags, key))
  const [ca, cert, key] = paths.map((path) => (path === undefined ? undefined : readSecretFile(path)))
  return (ca ?? cert) ? { ca, cert, key, passphrase: secret('KAFKA_KEY_PASSPHRASE') } : flags.kafkaTls === true
}

export async function kafkaOptionsFrom(
  sources: readonly string[],
  destination: string,
  flags: Flags,
): Promise<KafkaSourceOptions> {
  const text = <Value extends string>(key: string): Value | undefined => textOf(flags, key) as Value | undefined
  const url = text('schemaRegistry')
  const metadata = ['metadata', 'kafkaMetadata'].flatMap((key) => listOf(flags, key) ?? [])
  // Times are parsed for the watermark only if something follows it.
  const hasWatermark = (flags.successFile ?? flags.glueTable ?? flags.hiveTable) !== undefined
  const unused = ['eventTime', 'lateness', 'idle'].some((key) => flags[key] !== undefined) && !hasWatermark
  if (unused) {
    const problem = '--event-time, --lateness and --idle only decide when a partition is complete'
    throw new UsageError({ problem, remedy: 'Add --success-file, or leave them out' })
  }
  return {
    ...parseUrl(sources, destination),
    group: text('kafkaGroup'),
    tls: tlsFrom(flags),
    sasl: flags.kafkaSasl === undefined ? undefined : saslFrom(text('kafkaSasl')!),
    format: text('from')
      ?.toLowerCase()
      .replace(/^(?:jsonl|ndjson)$/, 'json') as KafkaSourceOptions['format'],
    registry:
      url === undefined
        ? undefined
        : { url, username: secret('SCHEMA_REGISTRY_USERNAME'), password: secret('SCHEMA_REGISTRY_PASSWORD') },
    valueColumn: text('valueColumn'),
    schema: flags.schema === undefined ? undefined : await readSchemaFile(text('schema')!),
    metadata: metadata.map((name) => name.replace(/^(?:kafka_)?/, 'kafka_') as KafkaMetadataColumn),
    columns: listOf(flags, 'columns'),
    where: text('where'),
    tombstones: text('kafkaTombstones'),
    isolation: text('kafkaIsolation'),
    start: text('kafkaStart'),
    bounded: flags.kafkaBounded === true,
    onLostOffsets: text('kafkaOnLostOffsets'),
    eventTime: {
      field: hasWatermark ? (text('eventTime') ?? text('bucketTime')) : undefined,
      unit: text<EpochUnit>('timeUnit'),
      lateness: text('lateness'),
      idle: text('idle'),
    },
    sessionTimeout: text('kafkaSessionTimeout'),
  }
}
