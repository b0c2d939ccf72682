// Installs the servers and independent readers that the interop tests and benchmarks use, once, outside the checkout.
import { execFileSync } from 'node:child_process'
import { createHash } from 'node:crypto'
import { existsSync, mkdirSync, readlinkSync, rmSync, symlinkSync, writeFileSync } from 'node:fs'
import { createServer } from 'node:net'
import { homedir } from 'node:os'
import { join } from 'node:path'

const cache = process.env.MILLRACE_CACHE ?? join(homedir(), '.cache', 'millrace')

/** The folder that `install` filled for this name and specification. An unfinished install is redone. */
export function cached(name, specification, install) {
  const key = createHash('sha256').update(JSON.stringify(specification)).digest('hex').slice(0, 10)
  const folder = join(cache, `${name}-${key}`)
  const isInstalled = () => existsSync(join(folder, '.installed'))
  if (isInstalled()) return folder
  mkdirSync(cache, { recursive: true })
  // Test files run in parallel, and may want the same tool.
  while (!tryLock(`${folder}.lock`)) Atomics.wait(new Int32Array(new SharedArrayBuffer(4)), 0, 0, 500)
  try {
    if (isInstalled()) return folder
    rmSync(folder, { recursive: true, force: true })
    mkdirSync(folder)
    install(folder)
    writeFileSync(join(folder, '.installed'), '')
    return folder
  } finally {
    rmSync(`${folder}.lock`, { force: true })
  }
}

/** A lock is a link to its owner's process id, and is void once that process is gone. */
function tryLock(path) {
  try {
    symlinkSync(String(process.pid), path)
    return true
  } catch (error) {
    if (error.code !== 'EEXIST') throw error
  }
  try {
    process.kill(Number(readlinkSync(path)), 0)
  } catch (error) {
    if (error.code === 'ESRCH') rmSync(path, { force: true })
  }
  return false
}

export function runTool(command, args, options = {}) {
  return execFileSync(command, args, { encoding: 'utf8', stdio: 'pipe', maxBuffer: 2 ** 30, ...options })
}

/** The `bin` folder of a Python environment with these packages. */
export function pythonEnvironment(name, packages) {
  const folder = cached(name, packages, (target) => {
    runTool('python3', ['-m', 'venv', target])
    runTool(join(target, 'bin', 'pip'), ['install', '--quiet', ...packages])
  })
  return join(folder, 'bin')
}

/** A Python that has the independent readers. */
export const readerPython = () =>
  join(pythonEnvironment('readers', ['pyarrow', 'fastavro[codecs]', 'pyorc', 'tzdata', 'zstandard']), 'python')

/** A class path with these `group:artifact:version[:classifier]` coordinates and their dependencies. */
export function mavenClassPath(name, coordinates) {
  const folder = cached(name, coordinates, (target) => {
    const dependencies = coordinates.map((coordinate) => {
      const [group, artifact, version, classifier] = coordinate.split(':')
      const variant = classifier === undefined ? '' : `<classifier>${classifier}</classifier>`
      return `<dependency><groupId>${group}</groupId><artifactId>${artifact}</artifactId><version>${version}</version>${variant}</dependency>`
    })
    const identity =
      '<modelVersion>4.0.0</modelVersion><groupId>test</groupId><artifactId>tools</artifactId><version>1</version>'
    writeFileSync(
      join(target, 'pom.xml'),
      `<project>${identity}<dependencies>${dependencies.join('')}</dependencies></project>`,
    )
    runTool('mvn', ['-q', '-B', 'dependency:copy-dependencies', '-DoutputDirectory=lib'], { cwd: target })
  })
  return join(folder, 'lib', '*')
}

/** The text of a Hadoop or Hive `*-site.xml`. */
export function siteXml(settings) {
  const properties = Object.entries(settings).map(
    ([name, value]) => `<property><name>${name}</name><value>${value}</value></property>`,
  )
  return `<configuration>${properties.join('')}</configuration>`
}

export function freePort() {
  return new Promise((resolve, reject) => {
    const server = createServer().on('error', reject)
    server.listen(0, '127.0.0.1', () => {
      const { port } = server.address()
      server.close(() => resolve(port))
    })
  })
}
