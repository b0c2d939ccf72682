// Reads inputs and outputs with independent readers, so that no time is reported for a wrong result.
import { createReadStream } from 'node:fs'
import { DuckDBInstance } from '@duckdb/node-api'
import avro from 'avsc'
import { uncompressSync } from 'snappy'
import { dataFiles } from './measure.mjs'

const SUMS = {
  events: 'count(*), sum(id), sum(length(url)), sum(round(amount * 100)::bigint), count(*) filter (mobile)',
  flights: 'count(*), sum(distance), sum(dep_delay::int), count(dep_delay), sum(length(dest))',
}

async function ofAvro(files) {
  const sums = [0, 0, 0, 0, 0]
  const snappy = (block, done) => done(null, uncompressSync(block.subarray(0, -4)))
  const codecs = { ...avro.streams.BlockDecoder.getDefaultCodecs(), snappy }
  for (const file of files) {
    for await (const { id, url, amount, mobile } of createReadStream(file).pipe(
      new avro.streams.BlockDecoder({ codecs }),
    )) {
      for (const [index, value] of [1, id, url.length, Math.round(amount * 100), Number(mobile)].entries())
        sums[index] += value
    }
  }
  return sums.join()
}

/** The row count and sums over several columns, of a folder or a list of files. */
export async function checksum(input, format, table = 'events') {
  const files = Array.isArray(input) ? input : dataFiles(input)
  if (format === 'avro') return ofAvro(files)
  const reader = {
    parquet: 'read_parquet(?)',
    csv: "read_csv(?, nullstr = ['', 'NA'])",
    jsonl: "read_json(?, format = 'newline_delimited')",
  }[format]
  const instance = await DuckDBInstance.create(':memory:', { autoinstall_known_extensions: 'false' })
  const connection = await instance.connect()
  const [row] = (
    await connection.runAndReadAll(
      `select ${SUMS[table]} from ${reader.replace('?', JSON.stringify(files).replaceAll('"', "'"))}`,
    )
  ).getRows()
  connection.closeSync()
  instance.closeSync()
  return row.join()
}
