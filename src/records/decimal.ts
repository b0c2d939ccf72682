const DECIMAL_TEXT = /^([+-]?)(\d*)(?:\.(\d*))?(?:[eE]([+-]?\d{1,4}))?$/

/** An exact decimal number: `unscaled` divided by ten to the power of `scale`. */
export class Decimal {
  readonly unscaled: bigint
  readonly scale: number

  constructor(unscaled: bigint, scale: number) {
    this.unscaled = scale < 0 ? unscaled * 10n ** BigInt(-scale) : unscaled
    this.scale = Math.max(0, scale)
  }

  /** Reads `-12.50` or `1e-3`. Undefined for anything else. */
  static parse(text: string): Decimal | undefined {
    const [, sign, whole = '', fraction = '', exponent = '0'] = DECIMAL_TEXT.exec(text) ?? []
    if (whole === '' && fraction === '') return undefined
    const digits = BigInt(whole + fraction)
    return new Decimal(sign === '-' ? -digits : digits, fraction.length - Number(exponent))
  }

  /** Reads the unscaled value from big-endian two's complement, as columns, Parquet and Avro hold it. */
  static fromBytes(bytes: Uint8Array, scale: number): Decimal {
    const hex = Buffer.from(bytes.buffer, bytes.byteOffset, bytes.length).toString('hex')
    return new Decimal(BigInt.asIntN(bytes.length * 8, BigInt(`0x0${hex}`)), scale)
  }

  /** The number of digits needed to write it with its scale. */
  get precision(): number {
    return Math.max(this.scale, (this.unscaled < 0n ? -this.unscaled : this.unscaled).toString().length)
  }

  /** The same number with another scale, or undefined if that would drop a digit. */
  withScale(scale: number): Decimal | undefined {
    if (scale === this.scale) return this
    if (scale > this.scale) return new Decimal(this.unscaled * 10n ** BigInt(scale - this.scale), scale)
    const divisor = 10n ** BigInt(this.scale - scale)
    return this.unscaled % divisor === 0n ? new Decimal(this.unscaled / divisor, scale) : undefined
  }

  /** Negative, zero or positive as this is below, equal to or above `other`. */
  compare(other: Decimal): number {
    const scale = Math.max(this.scale, other.scale)
    return Math.sign(Number(this.withScale(scale)!.unscaled - other.withScale(scale)!.unscaled))
  }

  /** The unscaled value in the fewest bytes of big-endian two's complement. */
  toBytes(): Uint8Array {
    const magnitude = this.unscaled < 0n ? -this.unscaled - 1n : this.unscaled
    const length = (magnitude.toString(2).length >> 3) + 1
    const hex = BigInt.asUintN(length * 8, this.unscaled).toString(16)
    return Buffer.from(hex.padStart(length * 2, '0'), 'hex')
  }

  /** The nearest float, which may not be exact. */
  toNumber(): number {
    return Number(this.toString())
  }

  toString(): string {
    const sign = this.unscaled < 0n ? '-' : ''
    const digits = (sign ? -this.unscaled : this.unscaled).toString().padStart(this.scale + 1, '0')
    return this.scale === 0 ? sign + digits : `${sign}${digits.slice(0, -this.scale)}.${digits.slice(-this.scale)}`
  }

  toJSON(): string {
    return this.toString()
  }
}

/**
 * The float that `text` spells, or undefined if no float prints as that number. Both the shortest spelling and a
 * longer one such as C's `%.17g` count; an integer counts only if the float holds it exactly.
 */
export function exactFloat(text: string): number | undefined {
  const float = Number(text)
  const decimal = Decimal.parse(text)
  if (decimal === undefined || !Number.isFinite(float)) return undefined
  if (!/[.eE]/.test(text)) return Number.isSafeInteger(float) ? float : undefined
  if (Decimal.parse(String(float))!.compare(decimal) === 0) return float
  const digits = decimal.unscaled.toString().replace(/^-|0+$/g, '').length
  return digits <= 19 && Decimal.parse(float.toPrecision(digits))!.compare(decimal) === 0 ? float : undefined
}

/** The fewest bytes of two's complement that hold every decimal of this precision. */
export function decimalWidthBytes(precision: number): number {
  return Math.ceil((precision * Math.log2(10) + 1) / 8)
}

/** Writes a big-endian two's complement number in exactly `width` bytes. False if it does not fit. */
export function putResized(
  source: Uint8Array,
  start: number,
  end: number,
  target: Uint8Array,
  at: number,
  width: number,
): boolean {
  const padding = end > start && source[start]! >= 0x80 ? 0xff : 0
  const first = end - width
  for (let from = start; from < first; from++) if (source[from] !== padding) return false
  for (let index = 0; index < width; index++)
    target[at + index] = first + index < start ? padding : source[first + index]!
  return ((target[at]! ^ padding) & 0x80) === 0
}
