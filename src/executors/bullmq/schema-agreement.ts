import type { Schemas } from '../../engine/widening.js'
import { mergeAllSchemas, sameSchemas } from '../../engine/widening.js'

/** The one schema of all tasks. The first task that writes fixes it; one that needs more makes the run start over. */
export class SchemaAgreement {
  schemas: Schemas
  isFixed: boolean
  /** What the run has to start over with. */
  widened: Schemas | undefined

  constructor(schemas: Schemas, isFixed: boolean) {
    this.schemas = schemas
    this.isFixed = isFixed
  }

  /** A task writes rows with these schemas. */
  use(found: Schemas): void {
    if (!this.isFixed) [this.schemas, this.isFixed] = [found, true]
    else if (!sameSchemas(found, this.schemas)) this.widen(mergeAllSchemas([this.schemas, found]))
  }

  /** A task has read with these schemas, and written no rows. */
  learn(found: Schemas): void {
    if (!this.isFixed) this.schemas = found
  }

  widen(found: Schemas): void {
    this.widened = this.widened === undefined ? found : mergeAllSchemas([this.widened, found])
  }
}
