import { UsageError } from './errors.js'

/** Loads an optional peer dependency, or says what to install. */
export async function importPeer<T>(packages: string, load: () => Promise<T>): Promise<T> {
  try {
    return await load()
  } catch (cause) {
    if ((cause as NodeJS.ErrnoException).code !== 'ERR_MODULE_NOT_FOUND') throw cause
    const remedy = `Install it beside Millrace: npm install ${packages}`
    throw new UsageError({ problem: 'a package that this needs is not installed', remedy, cause })
  }
}
