import { MillraceError } from '../base/errors.js'
import { standardStream } from './standard-streams.js'

export type LogLevel = 'debug' | 'info' | 'warn' | 'error'

/** Shows control characters instead of letting a file's name or content steer the terminal. */
export function printable(text: string): string {
  return text.replace(
    /[\p{Cc}\u202a-\u202e\u2066-\u2069]/gu,
    (character) => `\\u${character.charCodeAt(0).toString(16).padStart(4, '0')}`,
  )
}

export function count(amount: number, noun: string): string {
  return `${grouped(amount)} ${noun}${amount === 1 ? '' : 's'}`
}

/** Without `Intl`, which takes longer to load than a small job takes to run. */
export function grouped(amount: number): string {
  return String(Math.round(amount)).replace(/\B(?=(?:\d{3})+$)/g, ',')
}

export function formatDuration(ms: number): string {
  const seconds = Math.round(ms / 1000)
  if (ms < 10_000) return `${(ms / 1000).toFixed(1)} s`
  if (seconds < 60) return `${seconds} s`
  return seconds < 3600
    ? `${Math.floor(seconds / 60)} min ${seconds % 60} s`
    : `${Math.floor(seconds / 3600)} h ${Math.floor(seconds / 60) % 60} min`
}

export interface ConsoleFlags {
  readonly quiet?: boolean | undefined
  readonly logFormat?: string | undefined
}

/** Everything that is not data goes to stderr through here. */
export class Messages {
  /** Clears a progress line before a message is written. */
  beforeWrite: (() => void) | undefined
  readonly #flags: ConsoleFlags

  constructor(flags: ConsoleFlags = {}) {
    this.#flags = flags
  }

  log(level: LogLevel, message: string, fields: object = {}): void {
    const isJson = this.#flags.logFormat === 'json'
    if ((level === 'debug' && !isJson) || (this.#flags.quiet && (level === 'debug' || level === 'info'))) return
    this.beforeWrite?.()
    const prefix = level === 'error' ? 'error: ' : level === 'warn' ? 'warning: ' : ''
    standardStream('stderr').write(
      `${isJson ? JSON.stringify({ time: new Date().toISOString(), level, message, ...fields }) : prefix + printable(message)}\n`,
    )
  }

  readonly warn = (message: string): void => this.log('warn', message)

  /** A user's mistake gets its message. Anything else is a bug, here or in a job module, and gets its stack. */
  fail(error: unknown): void {
    if (error instanceof MillraceError) this.log('error', error.message, { code: error.code })
    else if (this.#flags.logFormat === 'json')
      this.log('error', String(error), { stack: (error as Error | undefined)?.stack })
    else {
      this.beforeWrite?.()
      standardStream('stderr').write(
        `${((error as Error | undefined)?.stack ?? String(error)).split('\n').map(printable).join('\n')}\n`,
      )
    }
  }
}
