import { createHash } from 'node:crypto'
import { excerpt, UsageError } from '../../base/errors.js'
import { uuidOf } from '../../base/random.js'
import type { DataType } from '../../records/schema.js'
import { commonStoredType } from '../evolve.js'
import type { PartitionField, TableRules } from '../table.js'

const INTEGERS = ['int8', 'int16', 'int32', 'int64']

function promotes(from: DataType, to: DataType): boolean {
  if (from.kind === 'decimal' && to.kind === 'decimal') return from.scale === to.scale && from.precision < to.precision
  if (from.kind === 'float32') return to.kind === 'float64'
  return INTEGERS.includes(from.kind) && INTEGERS.indexOf(to.kind) > INTEGERS.indexOf(from.kind)
}

function checkPartitioning({ path, transform, type }: PartitionField): void {
  if (transform === 'identity' && path.length === 1 && type.kind !== 'binary') return
  throw new UsageError({
    problem: `Delta Lake partitions by the plain values of top-level columns, which rules out this use of ${excerpt(path.join('.'))}`,
    remedy: 'Partition by a column of text, numbers or dates, or use --to iceberg, which has transforms',
  })
}

/** `mappingSeed` is set under column mapping, and differs whenever a column has been added. */
export function deltaRules(widensTypes: boolean, mappingSeed: string | undefined): TableRules {
  const physicalNameOf = (path: readonly string[]): string =>
    `col-${uuidOf(
      createHash('sha256')
        .update(JSON.stringify([mappingSeed, path]))
        .digest('hex'),
    )}`
  return {
    usesIds: mappingSeed !== undefined,
    keepsPartitionColumns: false,
    keepsEmptyPartitionValues: false,
    storedType: (type) => (type.kind === 'time' || type.kind === 'uuid' ? { kind: 'string' } : commonStoredType(type)),
    promotes: (from, to) => widensTypes && promotes(from, to),
    checkPartitioning,
    ...(mappingSeed !== undefined && { physicalNameOf }),
  }
}
