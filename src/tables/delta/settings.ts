import { UsageError } from '../../base/errors.js'
import type { Metadata } from './actions.js'

const UNIT_MS: Readonly<Record<string, number>> = {
  microsecond: 0.001,
  millisecond: 1,
  second: 1000,
  minute: 60_000,
  hour: 3_600_000,
  day: 86_400_000,
  week: 604_800_000,
}

/** A table's properties. */
export class Settings {
  readonly all: Readonly<Record<string, string | null>>

  constructor(configuration: Metadata['configuration']) {
    this.all = configuration ?? {}
  }

  get mappingMode(): string {
    return this.all['delta.columnMapping.mode']?.toLowerCase() ?? 'none'
  }

  get logRetentionMs(): number {
    return this.interval('delta.logRetentionDuration', '30 days')
  }

  get fileRetentionMs(): number {
    return this.interval('delta.deletedFileRetentionDuration', '7 days')
  }

  isOn(key: string, byDefault = false): boolean {
    return (this.all[key]?.toLowerCase() ?? String(byDefault)) === 'true'
  }

  number(key: string, byDefault: number): number {
    const value = Number(this.all[key] ?? Number.NaN)
    return Number.isFinite(value) ? value : byDefault
  }

  /** Reads `interval 1 day 12 hours`. Guessing at any other text could delete what its owner meant to keep. */
  interval(key: string, byDefault: string): number {
    const text = (this.all[key] ?? byDefault).toLowerCase().replace(/^\s*interval\b/, '')
    let totalMs = 0
    const rest = text.replace(/(\d+(?:\.\d+)?)\s*([a-z]+?)s?\b/g, (_all, count: string, unit: string) => {
      totalMs += Number(count) * (UNIT_MS[unit] ?? Number.NaN)
      return ''
    })
    if (rest.trim() === '' && text.trim() !== '' && !Number.isNaN(totalMs)) return totalMs
    throw new UsageError({
      problem: `the table's property ${key} is ${JSON.stringify(this.all[key])}`,
      remedy: "Write it like 'interval 7 days'",
    })
  }
}
