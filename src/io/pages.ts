// Each item that passes through an async generator costs several promises, and a listing passes through many. So ours
// hand on pages, and still look like any other sequence to code that knows nothing of that.

type Pages<T> = AsyncIterable<readonly T[]>

const unopened = new WeakMap<AsyncIterable<unknown>, Pages<unknown>>()

/** The items of the pages, one by one. */
export function itemsOf<T>(pages: Pages<T>): AsyncIterable<T> {
  async function* flatten(): AsyncIterable<T> {
    unopened.delete(items)
    for await (const page of pages) yield* page
  }
  const items = flatten()
  unopened.set(items, pages)
  return items
}

async function* pagesOfOne<T>(items: AsyncIterable<T>): Pages<T> {
  for await (const item of items) yield [item]
}

/** The pages that the items came in or, if there are none, a page for each. A page may be empty. */
export function pagesOf<T>(items: AsyncIterable<T>): Pages<T> {
  return (unopened.get(items) as Pages<T> | undefined) ?? pagesOfOne(items)
}
