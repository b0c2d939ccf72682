import { SchemaError, UsageError } from '../base/errors.js'

type PathSegment = PropertyKey | { readonly key: PropertyKey }
type Outcome<Output> =
  | { readonly value: Output; readonly issues?: undefined }
  | { readonly issues: readonly { readonly message: string; readonly path?: readonly PathSegment[] | undefined }[] }

/** The part of the Standard Schema interface that is used here. zod, valibot and ArkType schemas all have it. */
export interface StandardSchema<Input = unknown, Output = Input> {
  readonly '~standard': {
    readonly validate: (value: unknown) => Outcome<Output> | Promise<Outcome<Output>>
    readonly types?: { readonly input: Input; readonly output: Output } | undefined
  }
}

/** The validator's output, or a `SchemaError` that names the first column at fault. */
export function validateRecord<Output>(validator: StandardSchema<unknown, Output>, record: unknown): Output {
  const outcome = validator['~standard'].validate(record)
  if (outcome instanceof Promise) {
    outcome.catch(() => {})
    throw new UsageError({ problem: 'the validator is asynchronous', remedy: 'Do asynchronous checks in a transform' })
  }
  if (outcome.issues === undefined) return outcome.value
  const [issue] = outcome.issues
  const column =
    issue?.path?.map((segment) => String(typeof segment === 'object' ? segment.key : segment)).join('.') || undefined
  throw new SchemaError({
    column,
    problem: issue?.message ?? 'the record is not valid',
    remedy: 'Correct the record, or the validator',
  })
}
