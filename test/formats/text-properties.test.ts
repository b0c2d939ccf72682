import fc from 'fast-check'
import { describe, expect, it } from 'vitest'
import { canalJson } from '../../formats/canal-json/index.js'
import { csv, tsv } from '../../formats/csv/index.js'
import { debeziumJson } from '../../formats/debezium-json/index.js'
import { json } from '../../formats/json/index.js'
import { jsonl } from '../../formats/jsonl/index.js'
import { text } from '../../formats/text/index.js'
import { MillraceError } from '../../src/base/errors.js'
import { ColumnBatch } from '../../src/records/batch.js'
import { parseJson, stringifyJson } from '../../src/records/json-text.js'
import { storeScalar } from '../../src/records/scalars.js'
import { presentValue, runs, scalarType, tables } from './text-arbitraries.js'
import { inputOf, read, write } from './text-support.js'

describe('random schemas and values', () => {
  const dialect = { delimiter: ';', quote: "'", escape: '\\', nullText: 'NULL', decimal: ',', lineEnding: 'crlf' }
  const formats = {
    csv: csv({ emptyRows: 'keep' }),
    tsv: tsv({ emptyRows: 'keep', quoteAll: true, encoding: 'utf-16be' }),
    'csv in another dialect': csv({ ...dialect, emptyRows: 'keep' }),
    jsonl: jsonl(),
    json: json(),
    'debezium-json': debeziumJson(),
    'canal-json': canalJson(),
  }
  it.each(Object.entries(formats))('survive %s, with a restore at a random position', async (name, format) => {
    const property = fc.asyncProperty(
      tables,
      fc.nat(),
      fc.integer({ min: 4, max: 200 }),
      async ({ schema, rows }, pick, chunkBytes) => {
        const content = write(format, rows, schema)
        const expected = name.endsWith('-json') ? rows.map((row) => ({ row_kind: 'insert', ...row })) : rows
        // Live input gives a result for each chunk, and so many positions to choose from.
        const { results, errors } = await read(format, content, { schema, live: true, chunkBytes })
        expect(errors).toEqual([])
        const kept = results.slice(0, 1 + (pick % results.length))
        const rest = await read(format, content, { schema, position: JSON.parse(JSON.stringify(kept.at(-1).position)) })
        expect([...kept.flatMap(({ batch }) => [...batch]), ...rest.rows]).toEqual(expected)
      },
    )
    await fc.assert(property, runs(40))
  })

  it.each([csv(), tsv()])('mislead no guess about the layout of our own $name', async (format) => {
    const property = fc.asyncProperty(tables, async ({ schema, rows }) => {
      // Text that looks like numbers leaves no way to mark a record of nulls.
      const isText = ({ type }) => ['string', 'binary'].includes(type.kind)
      const hasNumberText = schema.fields.some(
        (field) => isText(field) && rows.some((row) => /\d/.test(row[field.name])),
      )
      fc.pre(!hasNumberText || rows.every((row) => Object.values(row).some((value) => value !== null)))
      const found = await read(format, write(format, rows, schema))
      expect(found.errors).toEqual([])
      expect(found.results[0].batch.schema.fields.map(({ name }) => name)).toEqual(
        schema.fields.map(({ name }) => name),
      )
      expect(found.rows).toHaveLength(rows.length)
    })
    await fc.assert(property, runs(100))
  })

  it('are printed from columns as they are from objects', () => {
    const property = fc.property(tables, ({ schema, rows }) => {
      const parse = (content) =>
        content
          .toString()
          .trimEnd()
          .split('\n')
          .map((line) => JSON.parse(line))
      expect(parse(write(jsonl(), rows, schema))).toEqual(parse(write(jsonl(), rows)))
    })
    fc.assert(property, runs(150))
  })

  it('are printed right from a slice of a batch', () => {
    const property = fc.property(tables, ({ schema, rows }) => {
      const slice = ColumnBatch.fromRows(schema, rows).slice(1)
      expect(write(jsonl(), slice)).toEqual(write(jsonl(), rows.slice(1), schema))
    })
    fc.assert(property, runs(50))
  })
})

describe('the loops over bytes', () => {
  const mutate = ([text, at, character]) =>
    `${text.slice(0, at % (text.length + 1))}${character}${text.slice((at % (text.length + 1)) + 1)}`
  const cases = scalarType
    .filter(({ kind }) => !['string', 'binary', 'uuid', 'boolean'].includes(kind))
    .chain((type) => {
      const spelled = presentValue(type).map(String)
      const zoned = fc
        .tuple(spelled, fc.constantFrom('+05:30', '-00:00', '-23:59', '+24:00'))
        .map(([text, zone]) => text.replace('Z', zone))
      const long = fc
        .tuple(
          fc.oneof(
            fc.double(),
            fc.maxSafeInteger().map((value) => value / 3e11),
          ),
          fc.integer({ min: 13, max: 20 }),
        )
        .map(([value, digits]) => value.toPrecision(digits))
      const damaged = fc.tuple(spelled, fc.nat(), fc.constantFrom(...'0239.-:eTZ', '')).map(mutate)
      return fc.tuple(
        fc.constant(type),
        fc.array(
          fc
            .oneof(spelled, zoned, damaged, ...(type.kind.startsWith('float') ? [long] : []))
            .filter((text) => text !== ''),
          { minLength: 20, maxLength: 20 },
        ),
      )
    })

  it('accept what the record model accepts, with the same value', async () => {
    const property = fc.asyncProperty(cases, async ([type, texts]) => {
      const schema = { fields: [{ name: 'v', type, nullable: true }] }
      const { rows, raws } = await read(csv({ header: true }), `v\n${texts.join('\n')}\n`, { declared: schema })
      const fitting = texts.filter((text) => storeScalar(type, text) !== undefined)
      // The reader also knows dates without leading zeros.
      fc.pre(rows.length <= fitting.length || !['date', 'timestamp'].includes(type.kind))
      expect(raws).toEqual(texts.filter((text) => !fitting.includes(text)))
      expect(rows).toEqual([
        ...ColumnBatch.fromRows(
          schema,
          fitting.map((v) => ({ v })),
        ),
      ])
    })
    await fc.assert(property, runs(200))
  })

  const key = fc.constantFrom('a', 'b', 'ab', 'abcd', 'abcde', '', '__proto__', 'é"\\')
  const values = fc.anything({
    key,
    maxDepth: 3,
    maxKeys: 3,
    values: [
      fc.constant(null),
      fc.boolean(),
      fc.integer(),
      fc.bigInt(),
      fc.double({ noNaN: true, noDefaultInfinity: true }),
      fc.string({ unit: 'binary', maxLength: 9 }),
    ],
  })
  const records = fc.array(fc.dictionary(key, values), { minLength: 1, maxLength: 6 })
  // Columns give an absent key as null, and may give an integer as a decimal with zeros.
  const canonical = (value) => {
    if (Array.isArray(value)) return value.map(canonical)
    if (value === null || typeof value === 'string' || typeof value === 'boolean') return value
    if (typeof value === 'object' && !('unscaled' in value)) {
      return new Map(Object.entries(value).flatMap(([name, item]) => (item === null ? [] : [[name, canonical(item)]])))
    }
    const stored = storeScalar(
      { kind: 'decimal', precision: 999, scale: 400 },
      typeof value === 'number' && Math.abs(value) > 2 ** 53 ? `${value}` : value,
    )
    return { number: Buffer.from(stored).toString('hex') }
  }

  it('infer types for any JSON that keep every value', async () => {
    const property = fc.asyncProperty(records, fc.boolean(), async (objects, isSpaced) => {
      const lines = objects.map((object) => stringifyJson(object))
      const spaced = lines.map((line) => line.replace(/"(?:[^"\\]|\\.)*"|[,:[\]{}]/gs, (token) => ` ${token}\t`))
      const { rows, errors } = await read(jsonl(), (isSpaced ? spaced : lines).join('\n'))
      expect(errors).toEqual([])
      expect(rows.map(canonical)).toEqual(lines.map((line) => canonical(parseJson(line))))
    })
    await fc.assert(property, runs(200))
  })

  it('undo escapes as JSON.parse does', async () => {
    const escapeAll = (text) =>
      text.replace(/[^a-z]/g, (unit) => `\\u${unit.charCodeAt(0).toString(16).padStart(4, '0')}`)
    const property = fc.asyncProperty(fc.string({ unit: 'binary' }), async (v) => {
      expect((await read(jsonl(), `{"v":"${escapeAll(v)}"}`)).rows).toEqual([{ v }])
    })
    await fc.assert(property, runs(100))
  })

  it('reject the lines that JSON.parse rejects, without harm to the others', async () => {
    const line = '{"a":[1,-0.5e3,{"b":"x\\n\\u00e9"}],"cd":{"e":[[true],null]},"f":false}'
    const damaged = fc.tuple(fc.constant(line), fc.nat(), fc.constantFrom(...'{}[]",:\\01.-e \tx', '')).map(mutate)
    const isObject = (text) => {
      try {
        return JSON.parse(text)?.constructor === Object
      } catch {
        return false
      }
    }
    const property = fc.asyncProperty(fc.array(damaged, { minLength: 8, maxLength: 8 }), async (lines) => {
      const { rows } = await read(jsonl(), lines.join('\n'))
      expect(rows.map(canonical)).toEqual(lines.filter(isObject).map((text) => canonical(parseJson(text))))
    })
    await fc.assert(property, runs(200))
  })
})

describe('any bytes', () => {
  const soup = (...parts) =>
    fc.array(fc.constantFrom(...parts), { maxLength: 40, size: 'max' }).map((chosen) => chosen.join(''))
  const splittable = {
    csv: [
      csv({ header: true, delimiter: ',', skipLines: 0, allText: true }),
      soup('"', '""', ',', ',', '\n', '\n', '\r', 'a', ' ').map((body) => `\ufeffa,b\n${body}`),
    ],
    'guessed csv': [
      csv({ comment: '#', escape: '\\', allText: true }),
      soup('"', '\\', ',', ';', '\n', '\n', '\r', 'a', '1', ' ', '#'),
    ],
    jsonl: [jsonl(), soup('{"a":1}', '{"a":1}\n', '{', '\n', '\r', ' ')],
    text: [text(), soup('a', 'é', '\n', '\r', '')],
  }
  it.each(Object.entries(splittable))('give the same %s records for any byte ranges', async (_, [format, contents]) => {
    const property = fc.asyncProperty(
      contents,
      fc.array(fc.nat(70), { maxLength: 6 }),
      fc.boolean(),
      async (content, cuts, isReversed) => {
        const whole = await read(format, content).catch((error) => fc.pre(error.code !== 'MALFORMED_FILE'))
        const input = inputOf(content, 5)
        const starts = [0, ...cuts.sort((a, b) => a - b)]
        const order = isReversed ? [...starts.keys()].reverse() : starts.keys()
        const parts = []
        for (const index of order)
          parts[index] = await read(format, input, { start: starts[index], end: starts[index + 1] ?? Infinity })
        expect(parts.flatMap((part) => part.rows)).toEqual(whole.rows)
        expect(parts.flatMap((part) => part.raws)).toEqual(whole.raws)
      },
    )
    await fc.assert(property, runs(150))
  })

  const debezium =
    '{"schema":{"fields":[{"field":"after","fields":[{"field":"p","name":"org.apache.kafka.connect.data.Decimal","parameters":{"scale":"2"}},{"field":"d","name":"io.debezium.time.Date"}]}]},"payload":{"op":"u","before":{"p":"AQ==","d":1},"after":{"p":"Ag==","d":2}}}\n'
  const samples = {
    csv: [csv(), 'Report\n\nid;price;day;note\n1;1.234,5;31.01.2026;"a ""b""\nc"\n2;NA;2026-02-01 10:00:00;é\n'],
    'utf-16 csv': [csv(), Buffer.from('\ufeffid,at\n1,2026-01-31T10:00:00.123Z\n2,"😀"\n', 'utf16le')],
    jsonl: [jsonl(), '{"a":[1,2.5e10,{"b":"\\ud83d\\ude00"}],"c":12345678901234567890}\n{"c":NaN,"a":[]}\n'],
    json: [json(), '[\n {"a": [1, {"b": "]"}]},\n {"c": -1.5}\n]\n'],
    text: [text({ columnar: true }), 'one\r\ntwö\n'],
    'debezium-json': [debeziumJson({ metadataColumn: 'm' }), debezium],
    'canal-json': [canalJson(), '{"data":[{"a":"1"}],"old":[{"a":"2"}],"mysqlType":{"a":"int"},"type":"UPDATE"}\n'],
  }
  it.each(Object.entries(samples))('in mutated %s give a result or a typed error', async (_, [format, sample]) => {
    const byte = fc.oneof(fc.nat(255), fc.constantFrom(...Buffer.from('{}[]",:\\09-e\n\r')))
    const edits = fc.array(fc.tuple(fc.nat(), fc.nat(3), fc.array(byte, { maxLength: 2 })), {
      minLength: 1,
      maxLength: 4,
    })
    const property = fc.asyncProperty(edits, async (changes) => {
      const bytes = [...Buffer.from(sample)]
      for (const [at, removed, added] of changes) bytes.splice(at % bytes.length, removed, ...added)
      await read(format, bytes).catch((error) => {
        expect(error).toBeInstanceOf(MillraceError)
        expect(error.message).toContain('in/sample')
      })
    })
    await fc.assert(property, runs(300))
  })
})
