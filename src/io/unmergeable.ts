/** Merging this file could change its meaning. The message is the reason, as in "it is encrypted". */
export class Unmergeable extends Error {}

/** Refuses a structure with a numbered field that is not listed, since that might point into the file or describe it. */
export function checkKnownFields(what: string, fields: Iterable<number>, known: readonly number[]): void {
  for (const field of fields)
    if (!known.includes(field)) throw new Unmergeable(`${what} has a field (${field}) that Millrace cannot keep`)
}
