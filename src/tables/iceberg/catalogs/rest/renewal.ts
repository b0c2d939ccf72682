const MARGIN_MS = 5 * 60_000
// Keeps a clock that runs ahead of the server's from causing a renewal for every request.
const SHORTEST_USE_MS = 1000

/** When to replace credentials that arrive now: five minutes before their end, or half-way if they are short-lived. */
export function renewalTimeMs(nowMs: number, lifeMs: number): number {
  return nowMs + Math.max(SHORTEST_USE_MS, lifeMs / 2, lifeMs - MARGIN_MS)
}
