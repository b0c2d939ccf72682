export type {
  KafkaJobOptions,
  KafkaMetadataColumn,
  KafkaSasl,
  KafkaSourceOptions,
  SchemaRegistryOptions,
} from '../../sources/kafka/options.js'
export { type KafkaJob, runKafkaJob, startKafkaJob } from './job.js'
export { type KafkaStatus, readKafkaStatus } from './status.js'
