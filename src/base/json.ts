/**
 * Plain data that survives `JSON.stringify`. Declare shapes with `type`, not `interface`, so that they are assignable.
 */
export type Json = null | boolean | number | string | readonly Json[] | { readonly [key: string]: Json | undefined }
