// The engines and the catalog that the table tests and benchmarks use.
import { readdirSync } from 'node:fs'
import { dirname, join } from 'node:path'
import { mavenClassPath, pythonEnvironment } from '../support/tools.mjs'

const ENGINES = [
  'pyiceberg[pyarrow,sql-sqlite,pyiceberg-core,glue]==0.12.0',
  'deltalake==1.7.0',
  'duckdb==1.5.5',
  ...['avro', 'httpfs', 'iceberg', 'delta'].map((name) => `duckdb-extension-${name}==1.5.5`),
  'pytz',
]

export const enginePython = () => join(pythonEnvironment('table-engines', ENGINES), 'python')

/** The newest Spark that both table formats have a runtime for. */
export const sparkPython = () => join(pythonEnvironment('table-spark', ['pyspark==4.1.1']), 'python')

export function sparkJars() {
  const runtimes = ['org.apache.iceberg:iceberg-spark-runtime-4.1_2.13:1.12.0', 'io.delta:delta-spark_4.1_2.13:4.4.1']
  const folder = dirname(mavenClassPath('table-spark-jars', runtimes))
  // The other jars would replace Spark's own with other versions.
  const jars = readdirSync(folder).filter((name) => /^(?:iceberg|delta|unitycatalog)-/.test(name))
  return jars.map((name) => join(folder, name)).join(':')
}

export const restCatalogClassPath = () =>
  mavenClassPath('iceberg-rest', [
    'org.apache.iceberg:iceberg-core:1.12.0',
    'org.apache.iceberg:iceberg-core:1.12.0:tests',
    'org.eclipse.jetty.ee10:jetty-ee10-servlet:12.1.15',
    'org.xerial:sqlite-jdbc:3.54.1.0',
    'org.apache.hadoop:hadoop-client-api:3.4.2',
    'org.apache.hadoop:hadoop-client-runtime:3.4.2',
  ])
