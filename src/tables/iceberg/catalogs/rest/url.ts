import { UsageError } from '../../../../base/errors.js'

export function parseHttpUrl(text: unknown): URL | undefined {
  return typeof text === 'string' && /^https?:\/\//i.test(text) && URL.canParse(text) ? new URL(text) : undefined
}

/** Without a query, credentials or a final slash. */
export function baseOf(url: URL): string {
  return url.origin + url.pathname.replace(/\/+$/, '')
}

/** Addresses are written into state and errors. One that is refused is never quoted, as it may hold a secret. */
export function checkUrl(text: string, what: string, remedy: string): string {
  const url = parseHttpUrl(text)
  if (url === undefined) throw new UsageError({ problem: `${what} is not an HTTP or HTTPS URL`, remedy })
  if (url.username || url.password) {
    const problem = `${what} contains a user name or password`
    throw new UsageError({ problem, remedy: 'Pass credentials in ICEBERG_TOKEN or ICEBERG_CREDENTIAL' })
  }
  if (url.search || url.hash) throw new UsageError({ problem: `${what} has a query or a fragment`, remedy })
  return baseOf(url)
}
