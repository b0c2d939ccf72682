import { expect, it } from 'vitest'
import { ObjectFileSystem } from '../../filesystems/remote/object-file-system.js'
import { remoteSettings } from '../../filesystems/remote/options.js'
import { systemClock } from '../../src/base/clock.js'
import { connect } from '../../src/testing/simulator/stores/azure.js'
import { Bucket } from '../../src/testing/simulator/stores/bucket.js'

it('drops the blocks of an abandoned Azure file when two processes sweep it at once', async () => {
  const bucket = new Bucket(systemClock)
  const request = async (_name, _key, serve) => serve()
  const writer = () => new ObjectFileSystem(connect(bucket, request, remoteSettings({ partSize: 10 }))).writer
  const stream = await writer().open('az://container/out', 'az://container/_work/.0')
  await stream.write(Buffer.alloc(10))
  await stream.persist()
  expect(bucket.uploads.size).toBe(1)
  await Promise.all([writer(), writer()].map((each) => each.sweep('az://container/_work', [])))
  expect([bucket.uploads.size, bucket.objects.size]).toEqual([0, 0])
})
