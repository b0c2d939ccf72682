import { loadBlockCodec } from '../../../../formats/compression/blocks.js'
import { loadFormat } from '../../../registry/formats.js'

/** Tables load these when they first need them, which takes a time that no seed controls. */
export async function preloadTableCode(): Promise<void> {
  await Promise.all([
    import('../../../../formats/parquet/read/reader.js'),
    import('../../../../formats/parquet/write/file-statistics.js'),
    import('../../../destinations/table/table-target.js'),
    import('../../../maintenance/table/clean-table.js'),
    import('../../../maintenance/table/compact-table.js'),
    import('../../../sources/table/table-content.js'),
    import('../../../sources/table/table-listing.js'),
    import('../../../tables/delta/checkpoint-writer.js'),
    import('../../../tables/delta/open.js'),
    import('../../../tables/iceberg/open.js'),
    loadFormat('parquet'),
    loadBlockCodec('snappy'),
    loadBlockCodec('deflate-raw'),
  ])
}
