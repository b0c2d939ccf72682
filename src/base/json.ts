/**
 * Plain data that survives `JSON.stringify`. Declare shapes with `type`, not `interface`, so that they are assignable.
 */
export type Json = null | boolean | number | string | readonly Json[] | { readonly [key: string]: Json | undefined }

/** JSON text that does not depend on the order of keys, which a database may change. */
export function canonicalJson(value: Json | undefined): string {
  if (typeof value === 'string') return JSON.stringify(value)
  if (typeof value !== 'object' || value === null)
    return typeof value === 'boolean' || Number.isFinite(value) ? `${value}` : 'null'
  let text = ''
  if (Array.isArray(value)) {
    for (const item of value) text += `${text && ','}${canonicalJson(item)}`
    return `[${text}]`
  }
  const object = value as Readonly<Record<string, Json | undefined>>
  for (const key of Object.keys(object).sort()) {
    if (object[key] !== undefined) text += `${text && ','}${JSON.stringify(key)}:${canonicalJson(object[key])}`
  }
  return `{${text}}`
}

export function differs(a: Json | undefined, b: Json | undefined): boolean {
  return canonicalJson(a) !== canonicalJson(b)
}
