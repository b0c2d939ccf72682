// The servers that the released program talks to. Apart from S3 and GCS, each knows only the requests that it will get.
import { once } from 'node:events'
import { createServer } from 'node:net'
import { onTestFinished } from 'vitest'
import { encodeCall, list, STRUCT, string, struct } from '../../src/destinations/catalogs/hive/thrift.js'
import { startGcs } from '../support/stores/gcs-server.js'
import { rangeAnswer, serve } from '../support/stores/loopback.js'
import { startS3 } from '../support/stores/s3-server.js'

const IDS = Buffer.from('id\n1\n2\n')
const LOCATION = 's3://lake/orders'

const json = (value) => ({ body: JSON.stringify(value) })

function azure({ path, headers }) {
  if (!headers.authorization?.startsWith('SharedKey test:')) return { status: 403 }
  if (path !== '/test/container/ids.csv') return { status: 404 }
  return rangeAnswer(IDS, headers['x-ms-range'], { etag: '"1"' })
}

function hdfs({ path, query }) {
  if (query['user.name'] !== 'reader') return { status: 403 }
  if (path !== '/webhdfs/v1/ids.csv') return { status: 404 }
  if (query.op === 'OPEN') return { body: IDS.subarray(Number(query.offset)).subarray(0, Number(query.length)) }
  if (query.op === 'GETFILEBLOCKLOCATIONS') return json({ BlockLocations: { BlockLocation: [] } })
  return json({ FileStatus: { type: 'FILE', length: IDS.length, modificationTime: 0, fileId: 1 } })
}

function glue({ headers, body }, added) {
  if (headers['x-amz-target'].endsWith('.CreatePartition'))
    added.push(JSON.parse(body).PartitionInput.StorageDescriptor.Location)
  return json({ Table: { PartitionKeys: [{ Name: 'country' }], StorageDescriptor: { Location: LOCATION } } })
}

/** The numbers are field ids of hive_metastore.thrift. A reply differs from a call only in its fourth byte. */
function hive(request, added) {
  if (request.includes('add_partition')) added.push(/s3:[\w/=]+/.exec(request)[0])
  const table = struct({ 7: struct({ 2: string(LOCATION) }), 8: list(STRUCT, [struct({ 1: string('country') })]) })
  return encodeCall('reply', { 0: struct({ 1: table }) }).fill(2, 3, 4)
}

async function urlOf(starting) {
  const { url, close } = await starting
  onTestFinished(close)
  return url
}

async function listen(onSocket) {
  const server = createServer((socket) => onSocket(socket.on('error', () => {})))
  await once(server.listen(0, '127.0.0.1'), 'listening')
  onTestFinished(() => void server.close())
  return `127.0.0.1:${server.address().port}`
}

/** `partitions` has the locations that were added to each catalog. */
export async function startStandIns() {
  const partitions = { glue: [], hive: [] }
  const servers = {
    s3: await urlOf(startS3()),
    gcs: await urlOf(startGcs()),
    azure: await urlOf(serve(azure)),
    hdfs: await urlOf(serve(hdfs)),
    glue: await urlOf(serve((request) => glue(request, partitions.glue))),
    hive: `thrift://${await listen((socket) => socket.once('data', (data) => socket.end(hive(data, partitions.hive))))}`,
    // Not a closed port, which another process could take.
    hangsUp: await listen((socket) => socket.resetAndDestroy()),
  }
  return { servers, partitions }
}
