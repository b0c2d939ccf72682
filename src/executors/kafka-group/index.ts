export { type KafkaStatus, readKafkaStatus } from '../../engine/status.js'
export { KafkaSource } from '../../sources/kafka/kafka-source.js'
export type {
  KafkaMetadataColumn,
  KafkaSasl,
  KafkaSourceInit,
  KafkaSourceOptions,
  SchemaRegistryOptions,
} from '../../sources/kafka/options.js'
export { type KafkaJob, runKafkaJob, startKafkaJob } from './job.js'
export type { KafkaJobOptions } from './options.js'
