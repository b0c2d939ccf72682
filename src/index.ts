export type { Clock } from './base/clock.js'
export {
  FencedError,
  MalformedFileError,
  MalformedRecordError,
  MillraceError,
  SchemaError,
  StateError,
  type StateErrorCode,
  StorageError,
  type StorageErrorCode,
  UsageError,
} from './base/errors.js'
export type { Json } from './base/json.js'
export { type RetryOptions, RetryPolicy } from './base/retry.js'
export type { Duration, Size } from './base/units.js'
export type {
  BlockLocation,
  FileHandle,
  FileStatus,
  FileSystem,
  InputFile,
  ListOptions,
  RecoverableStream,
  RecoverableWriter,
} from './contracts/file-system.js'
export type {
  BadRecord,
  BlockWriter,
  BulkFormat,
  BulkWriter,
  BulkWriterFormat,
  ColumnRange,
  Compression,
  CopiedBlock,
  Encoder,
  EncoderFormat,
  ReadFormat,
  ReadRequest,
  ReadResult,
  RecordOrigin,
  StreamFormat,
  StreamInput,
  WriteFormat,
} from './contracts/format.js'
export type { BadRecordHandler, BadRecordPolicy } from './destinations/bad-records.js'
export type { CommitterOptions, SinkCommitter as TableCommitter } from './destinations/destination.js'
export { FileSink } from './destinations/file-sink.js'
export type { CommitterState } from './destinations/folder/committer-state.js'
export type {
  CompactionOptions,
  FileSinkOptions,
  Partition,
  PartitionCommitOptions,
  PartitionPolicy,
} from './destinations/folder/options.js'
export { successFile } from './destinations/folder/success-file.js'
export { quarantineSink } from './destinations/quarantine.js'
export type { JobEvent, JobSummary, Logger } from './engine/events.js'
export type { Job } from './engine/job.js'
export { defineJob } from './engine/job-module.js'
export type { JobMetrics } from './engine/metrics.js'
export { formatMetrics, serveMetrics } from './engine/metrics-server.js'
export type { JobDefinition, JobModule, RunOptions } from './engine/options.js'
export { type JobStatus, readStatus } from './engine/status.js'
export { readTableStatus, type TableStatus } from './engine/table-status.js'
export { type CleanResult, clean } from './maintenance/clean.js'
export type { CleanOptions } from './maintenance/cleaner.js'
export { type CompactOptions, type CompactResult, compact } from './maintenance/compact.js'
export { type Batch, ColumnBatch, recordsOf } from './records/batch.js'
export type { ByteBuffer } from './records/byte-buffer.js'
export type { Column } from './records/column.js'
export { Decimal } from './records/decimal.js'
export { parseJson, stringifyJson } from './records/json-text.js'
export type { DataType, Field, Row, Schema } from './records/schema.js'
export { formatSchema, parseSchema, type SchemaDefinition } from './records/schema-text.js'
export { LocalDate, LocalTime, Timestamp } from './records/temporal.js'
export type { StandardSchema } from './records/validator.js'
export { fileSystemFor, registerFileSystem } from './registry/locations.js'
export { run, startJob } from './run.js'
export {
  localityAwareAssigner,
  type ReaderInfo,
  type SplitAssigner,
  simpleAssigner,
  sizeBalancedAssigner,
} from './sources/files/assigners.js'
export type {
  CoordinatorOptions,
  ReaderReport,
  SourceMetrics,
  SourceState,
  SplitCoordinator,
} from './sources/files/coordinator.js'
export {
  blockSplitting,
  type EnumeratedFile,
  type EnumerationContext,
  type FileEnumerator,
  nonSplitting,
  wholeFolders,
} from './sources/files/enumerators.js'
export { FileSource } from './sources/files/file-source.js'
export type { PathFilter } from './sources/files/listing.js'
export type { EventTimeOptions, FileSourceOptions, PartitionFilter, WatchOptions } from './sources/files/options.js'
export { simpleFormat } from './sources/files/simple-format.js'
export type { ReaderOptions, SourceReader } from './sources/files/source-reader.js'
export type { FileSplit, SplitProgress } from './sources/files/split.js'
export type { Delivery, SplitReader } from './sources/files/split-reader.js'
export type { ReplayableSource, SourcePage } from './sources/replayable.js'
export type { Transform } from './stages/transform.js'
export { type LogLocation, StateLog } from './state/state-log.js'
export type { TableCatalogOptions } from './tables/catalog-options.js'
export {
  type BucketAssigner,
  type BucketContext,
  type BucketFunction,
  basePath,
  nested,
} from './writer/buckets/assigner.js'
export { byFields, type FieldBucketOptions } from './writer/buckets/by-fields.js'
export { byTime, type TimeBucketOptions } from './writer/buckets/by-time.js'
export type { NameParts } from './writer/naming.js'
export type { FinishedFile, SinkListener, WriterOptions } from './writer/options.js'
export type { PartInfo, RollingOptions } from './writer/rolling.js'
export type { SinkWriter, WriteBatchOptions, WriteOptions, WriterMetrics } from './writer/sink-writer.js'
export type { WriterState } from './writer/writer-state.js'
