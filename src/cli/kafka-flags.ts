import { UsageError } from '../base/errors.js'
import { type FlagGroup, type Flags, keyOf } from './flags.js'

export const KAFKA: FlagGroup = [
  'Kafka (the source kafka://host:port/topic, or /a,b or /prefix*; --from json, text, raw or avro):',
  [
    { flag: '--kafka-group <name>', help: 'the consumer group (default: made from the topic and the destination)' },
    {
      flag: '--kafka-start <where>',
      help: 'where a new job begins (default: earliest)',
      choices: ['earliest', 'latest'],
    },
    { flag: '--kafka-bounded', help: 'stop at the current end of the topic' },
    {
      flag: '--kafka-metadata <a,b>',
      help: 'add kafka_… columns: key, key_bytes, headers, topic, partition, offset, timestamp, tombstone',
    },
    {
      flag: '--kafka-tombstones <policy>',
      help: 'messages without a value; reject makes them bad records (default: skip)',
      choices: ['skip', 'keep', 'reject'],
    },
    {
      flag: '--kafka-isolation <level>',
      help: 'default: read-committed',
      choices: ['read-committed', 'read-uncommitted'],
    },
    {
      flag: '--kafka-on-lost-offsets <policy>',
      help: 'when retention has deleted messages that were not copied (default: fail)',
      choices: ['fail', 'skip'],
    },
    { flag: '--kafka-session-timeout <duration>', help: 'when a silent member is replaced (default: 10s)' },
    { flag: '--kafka-tls', help: 'connect with TLS' },
    { flag: '--kafka-ca <file>', help: 'with TLS, trusting this PEM file' },
    { flag: '--kafka-cert <file>', help: 'with TLS and this client certificate', needs: ['--kafka-cert-key'] },
    {
      flag: '--kafka-cert-key <file>',
      help: 'its key; a passphrase goes in KAFKA_KEY_PASSPHRASE',
      needs: ['--kafka-cert'],
    },
    {
      flag: '--kafka-sasl <mechanism>',
      help: 'log in with KAFKA_USERNAME and KAFKA_PASSWORD, or KAFKA_TOKEN, from the environment',
      choices: ['plain', 'scram-sha-256', 'scram-sha-512', 'oauthbearer'],
    },
    {
      flag: '--schema-registry <url>',
      help: 'values are Confluent-framed Avro; log in with SCHEMA_REGISTRY_USERNAME and SCHEMA_REGISTRY_PASSWORD',
    },
  ],
]

export function isKafkaUrl(location: string): boolean {
  return /^kafka:\/\//i.test(location)
}

export function refuseKafkaFlags(flags: Flags): void {
  const given = KAFKA[1].find(({ flag }) => flags[keyOf(flag)] !== undefined)
  if (given === undefined) return
  throw new UsageError({
    problem: `${given.flag.split(' ')[0]} applies only to a Kafka source`,
    remedy: 'Leave it out, or copy from kafka://host:port/topic',
  })
}
