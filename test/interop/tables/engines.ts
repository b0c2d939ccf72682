// Other engines and Millrace on the same tables. One Python process has the light engines, and another has Spark.
import { spawn } from 'node:child_process'
import { once } from 'node:events'
import { mkdirSync, mkdtempSync, realpathSync, rmSync, writeFileSync } from 'node:fs'
import { tmpdir } from 'node:os'
import { join } from 'node:path'
import { createInterface } from 'node:readline'
import { expect } from 'vitest'
import { SerialQueue } from '../../../src/base/concurrency.js'
import { byFields, Decimal, FileSink, FileSource, LocalDate, LocalTime, run, Timestamp } from '../../../src/index.js'
import { collect } from '../../../src/testing/contracts/check.js'
import { enginePython, sparkJars, sparkPython } from './installs.mjs'
import { startRestCatalog } from './rest-catalog.mjs'

function startPython(python, settings) {
  const child = spawn(python, [join(import.meta.dirname, 'engines.py'), JSON.stringify(settings)], {
    cwd: settings.folder,
    env: { ...process.env, TZ: 'UTC', SPARK_LOCAL_IP: '127.0.0.1', AWS_EC2_METADATA_DISABLED: 'true' },
  })
  let log = ''
  child.stderr.on('data', (chunk) => {
    log = (log + chunk).slice(-4000)
  })
  child.stdin.on('error', () => {})
  const [lines, turns] = [createInterface(child.stdout)[Symbol.asyncIterator](), new SerialQueue()]
  // Spark's JVM holds the pipes too, and ends after Python.
  const closed = once(child, 'close')
  return {
    ask: (request) =>
      turns.run(async () => {
        child.stdin.write(`${JSON.stringify(request)}\n`)
        const { value } = await lines.next()
        const { result, error } = value === undefined ? { error: log } : JSON.parse(value)
        if (error !== undefined) throw new Error(`${request.text ?? request.code ?? request.call}: ${error}`)
        return result
      }),
    async stop() {
      child.kill('SIGKILL')
      await closed
    },
  }
}

const withMicros = (text) =>
  text.replace(/(:\d\d)(?:\.(\d+))?Z?$/, (_all, second, part = '') => `${second}.${part.padEnd(6, '0')}`)

/** As `plain` in engines.py. */
function plain(value) {
  if (typeof value === 'bigint') return Number.isSafeInteger(Number(value)) ? Number(value) : String(value)
  if (typeof value === 'number') return Number.isFinite(value) ? value : String(value)
  if (value instanceof Date) return withMicros(value.toISOString())
  if (value instanceof Timestamp || value instanceof LocalTime) return withMicros(String(value))
  if (value instanceof Decimal || value instanceof LocalDate) return String(value)
  if (value instanceof Uint8Array) return Buffer.from(value).toString('hex')
  if (Array.isArray(value)) return value.map(plain)
  if (value === null || typeof value !== 'object') return value
  const entries = value instanceof Map ? [...value] : Object.entries(value)
  return Object.fromEntries(entries.map(([key, item]) => [key, plain(item)]))
}

const byId = (rows) => rows.toSorted((a, b) => a.id - b.id)
export const idsOf = (rows) => byId(rows).map(({ id }) => id)

class TestTable {
  #inputs = 0

  /** `kind` is `delta`, `iceberg` for one in a folder, or `rest`. */
  constructor(lake, kind, name, place = {}) {
    this.lake = lake
    this.format = kind === 'delta' ? 'delta' : 'iceberg'
    this.name = `db.${name}`
    this.folder = join(lake.folder, kind, 'db', name)
    this.inbox = join(lake.folder, 'in', kind, name)
    this.path = place.path ?? (kind === 'rest' ? `iceberg://${this.name}` : this.folder)
    this.catalog = place.catalog ?? (kind === 'rest' ? lake.catalog : undefined)
    /** Its name in Spark, and for `rest` in DuckDB. */
    this.sql = kind === 'delta' ? `delta.\`${this.path}\`` : `${kind}.${this.name}`
    this.location = { path: this.path, catalog: this.catalog }
    this.args = this.catalog ? [this.path, '--catalog', this.catalog] : [this.path]
    this.readers = ['millrace', 'duckdb', kind === 'delta' ? 'delta-rs' : 'pyiceberg', ...(lake.spark ? ['spark'] : [])]
    mkdirSync(this.inbox, { recursive: true })
  }

  toJSON() {
    return { ...this.location, format: this.format, name: this.name, sql: this.sql }
  }

  sink({ partitionBy, ...options } = {}) {
    return new FileSink({
      ...this.location,
      format: this.format,
      buckets: partitionBy && byFields(partitionBy),
      ...options,
    })
  }

  /** One more run of the same job, which finds these rows in a new file. An overwrite is a job of its own. */
  async copy(rows, { schema, name, ...options } = {}) {
    const count = ++this.#inputs
    const job = options.mode ? `overwrite${count}` : (name ?? 'job')
    mkdirSync(join(this.inbox, job), { recursive: true })
    writeFileSync(join(this.inbox, job, `${count}.jsonl`), rows.map((row) => `${JSON.stringify(row)}\n`).join(''))
    const source = new FileSource({ paths: join(this.inbox, job), schema })
    return run({ source, sink: this.sink(options), name: job, onEvent: () => {} })
  }

  source(options = {}) {
    return new FileSource({ paths: this.path, catalog: this.catalog, ...options })
  }

  /** Millrace takes no `select`, and only Millrace takes `at`. */
  async read(engine, { select, ...query } = {}) {
    if (engine === 'millrace') return byId(plain(await collect(this.source(query))))
    return byId(await this.lake.ask({ call: 'read', engine, table: this, select, ...query }))
  }

  /** Each reader gives these rows, and for each condition in `filters` those with its ids. */
  async expectRows(rows, filters = {}, { except = [] } = {}) {
    for (const engine of this.readers.filter((name) => !except.includes(name))) {
      expect.soft(await this.read(engine).catch(String), `${engine} on ${this.name}`).toEqual(byId(rows))
      await this.expectFiltered(filters, [engine])
    }
  }

  async expectFiltered(filters, engines = this.readers) {
    for (const engine of engines)
      for (const [where, ids] of Object.entries(filters))
        expect
          .soft(await this.read(engine, { select: 'id', where }).then(idsOf, String), `${engine}: ${where}`)
          .toEqual(ids)
  }

  /** Runs statements in which `$t` is the table, and gives the rows of the last. */
  async spark(...statements) {
    let rows = []
    for (const text of statements)
      rows = await this.lake.ask({ call: 'sql', engine: 'spark', text: text.replaceAll('$t', this.sql) })
    return rows
  }

  duckdb(text) {
    return this.lake.ask({ call: 'sql', engine: 'duckdb', text: text.replaceAll('$t', this.sql) })
  }

  /** One of Iceberg's procedures in Spark. */
  call(procedure, ...args) {
    return this.spark(`call ${this.sql.split('.')[0]}.system.${procedure}(${[`table => '${this.name}'`, ...args]})`)
  }

  /** With delta-rs or pyiceberg. See `python` in engines.py. */
  python(...lines) {
    return this.lake.ask({ call: 'python', table: this, code: lines.join('\n') })
  }

  /** With delta-rs or pyiceberg. */
  append(rows) {
    return this.lake.ask({ call: 'append', table: this, rows })
  }
}

/** A folder for tables, and the engines. `aws` is the address of an S3 and Glue server. Spark needs the catalog. */
export async function startLake({ withCatalog = false, withSpark = false, aws = undefined } = {}) {
  const folder = realpathSync(mkdtempSync(join(tmpdir(), 'millrace-lake-')))
  const rest = withCatalog ? await startRestCatalog(join(folder, 'rest')) : undefined
  const settings = { folder, catalog: rest?.url, aws }
  const light = startPython(enginePython(), settings)
  const spark = withSpark ? startPython(sparkPython(), { ...settings, jars: sparkJars() }) : undefined
  const ask = (request) => (request.engine === 'spark' ? spark : light).ask(request)
  // Spark starts while the first test writes.
  spark?.ask({ call: 'sql', engine: 'spark', text: 'create namespace if not exists rest.db' }).catch(() => {})
  const lake = {
    ...settings,
    spark,
    ask,
    table: (kind, name, place = undefined) => new TestTable(lake, kind, name, place),
    async stop() {
      await Promise.all([light.stop(), spark?.stop(), rest?.stop()])
      rmSync(folder, { recursive: true, force: true, maxRetries: 5 })
    },
  }
  return lake
}
