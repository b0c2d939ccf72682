import { UsageError } from '../../src/base/errors.js'

/** What the `compression` option of a format stands for, or a `UsageError` that lists the choices. */
export function chooseCompression<T>(format: string, choices: Readonly<Record<string, T>>, name: string): T {
  const key = String(name).toLowerCase()
  if (Object.hasOwn(choices, key)) return choices[key]!
  throw new UsageError({
    problem: `${format} cannot be written with the compression ${JSON.stringify(name)}`,
    remedy: `Set compression (--compression) to one of ${Object.keys(choices).join(', ')}`,
  })
}
