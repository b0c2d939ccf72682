import { spawn } from 'node:child_process'
import { once } from 'node:events'
import { mkdtempSync, rmSync } from 'node:fs'
import { tmpdir } from 'node:os'
import { join } from 'node:path'
import { restCatalogClassPath } from './installs.mjs'

/** Iceberg's own REST catalog, without authentication. It puts tables at `warehouseFolder/namespace/name`. */
export async function startRestCatalog(warehouseFolder) {
  const options = ['-XX:TieredStopAtLevel=1', '-XX:+UseSerialGC', '-cp', restCatalogClassPath()]
  const folder = mkdtempSync(join(tmpdir(), 'millrace-rest-'))
  const program = [join(import.meta.dirname, 'RestCatalog.java'), warehouseFolder, join(folder, 'catalog.db')]
  // SQLite unpacks its native library there, and a killed process leaves it behind.
  const child = spawn('java', [...options, `-Djava.io.tmpdir=${folder}`, ...program], { cwd: folder })
  let log = ''
  child.stderr.on('data', (chunk) => {
    log = (log + chunk).slice(-4000)
  })
  const exited = once(child, 'exit').finally(() => rmSync(folder, { recursive: true, force: true }))
  const [port] = await Promise.race([once(child.stdout, 'data'), exited.then(() => Promise.reject(new Error(log)))])
  return {
    url: `http://127.0.0.1:${Number(port)}`,
    async stop() {
      child.kill('SIGKILL')
      await exited
    },
  }
}
