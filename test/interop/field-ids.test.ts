import { writeFileSync } from 'node:fs'
import { expect, it } from 'vitest'
import { avro } from '../../formats/avro/index.js'
import { orc } from '../../formats/orc/index.js'
import { parquet } from '../../formats/parquet/index.js'
import { NUMBERED, writeRows } from '../formats/bulk-support.js'
import { tempFolder } from '../support/temp.js'
import { readerPython, runTool } from './support/tools.mjs'

it.each([parquet(), orc(), avro()])('another reader finds the field ids of a $name file', async (format) => {
  const path = `${tempFolder()}/data${format.extension}`
  writeFileSync(path, await writeRows(format, NUMBERED, [{ id: 1 }]))
  const ids = JSON.parse(runTool(readerPython(), [`${import.meta.dirname}/support/field-ids.py`, path]))
  expect(ids).toEqual([1, 2, 3, 4, 5, 6, 7, 8, 9, 10])
})
