import { expect, it } from 'vitest'
import { sniffTextFormat } from '../../../formats/text-input/sniff.js'

it.each([
  ['{"a":"{"}\n{"a":2}\n', 'jsonl'],
  ['\ufeff{"a":1}', 'jsonl'],
  ['{"a":1\n{"a":2}\n', 'jsonl'],
  [Buffer.from('\ufeff{"a":1}\r\n', 'utf16le'), 'jsonl'],
  ['\n[{"a":1},{"a"', 'json'],
  ['[\n  {"a":1}\n]', 'json'],
  ['[]', 'json'],
  ['{\n  "a": 1\n}', 'json'],
  ['id,name\n1,"a,\nb"\n2,c\n', 'csv'],
  ['a\tb\n1\t2', 'csv'],
  ['sep=;\n', 'csv'],
  ['[2026-01-31 10:00:00] started\n[2026-01-31 10:00:01] done\n', 'text'],
  ['2026-01-31 10:00:00,123 INFO started\n2026-01-31 10:00:01,456 INFO done\n', 'text'],
  ['Hello, world.\nGoodbye, world.\n', 'text'],
  ['', 'text'],
  [Buffer.from([0x89, 0x50, 0x4e, 0x47, 0x0d, 0x0a, 0x1a, 0x0a, 0, 0, 0, 0x0d]), undefined],
])('takes %j for %s', (head, format) => {
  expect(sniffTextFormat(Buffer.from(head))).toBe(format)
})
