import { MINUS, POINT, ZERO } from '../characters/ascii.js'

// What these turn down goes to `storeScalar`, which decides, at a hundred times the cost.

const POWERS_OF_TEN = Float64Array.from({ length: 23 }, (_, power) => Number(`1e${power}`))
const LETTER_E = 0x65
const FLOAT_TEXT = /^-?(?:0|[1-9]\d*)(?:\.\d+)?(?:[eE][+-]?\d{1,3})?$/

/** A whole number of up to ten digits without leading zeros, or NaN. */
export function parseInteger(bytes: Uint8Array, start: number, end: number): number {
  const first = bytes[start] === MINUS ? start + 1 : start
  if (end <= first || end - first > 10 || (bytes[first] === ZERO && end - start > 1)) return Number.NaN
  let value = 0
  for (let at = first; at < end; at++) {
    const digit = bytes[at]! - ZERO
    if (digit >>> 0 > 9) return Number.NaN
    value = value * 10 + digit
  }
  return first > start ? -value : value
}

/** A number without leading zeros that a float holds exactly, or NaN. */
export function parseFloat64(bytes: Buffer, start: number, end: number, decimalMark: number): number {
  const isNegative = bytes[start] === MINUS
  const first = isNegative ? start + 1 : start
  let mark = -1
  let digits = 0
  for (let at = first; at < end; at++) {
    const digit = bytes[at]! - ZERO
    if (digit >>> 0 <= 9) digits = digits * 10 + digit
    else if (mark < 0 && bytes[at] === decimalMark) mark = at
    else return (bytes[at]! | 0x20) === LETTER_E ? parseLongFloat(bytes, start, end, decimalMark) : Number.NaN
  }
  const wholeDigits = (mark < 0 ? end : mark) - first
  const scale = mark < 0 ? 0 : end - mark - 1
  if (wholeDigits <= 0 || mark === end - 1 || (wholeDigits > 1 && bytes[first] === ZERO)) return Number.NaN
  // Both operands are exact, so the quotient is correctly rounded, and 15 digits always survive in a float.
  if (digits < 1e15 && scale <= 22) return (isNegative ? -digits : digits) / POWERS_OF_TEN[scale]!
  if (mark < 0) return Number.NaN
  const value = digits < 0.9e18 && scale <= 22 ? divideExactly(bytes, first, end, POWERS_OF_TEN[scale]!) : Number.NaN
  return Number.isNaN(value) ? parseLongFloat(bytes, start, end, decimalMark) : isNegative ? -value : value
}

/** The upper half of a float's bits, whose products are exact. */
function upperHalf(value: number): number {
  const scaled = value * 134_217_729
  return scaled - (scaled - value)
}

/**
 * Divides 16 to 18 digits by a power of ten, carrying the rounding errors along (Dekker's exact product). NaN if the
 * rounding is too close to call, or if the float does not print as these digits.
 */
function divideExactly(bytes: Uint8Array, start: number, end: number, power: number): number {
  let upper = 0
  let lower = 0
  let lowerScale = 1
  for (let at = start; at < end; at++) {
    const digit = bytes[at]! - ZERO
    if (digit < 0) continue
    if (upper < 1e8) upper = upper * 10 + digit
    else {
      lower = lower * 10 + digit
      lowerScale *= 10
    }
  }
  const dividend = upper * lowerScale + lower
  const quotient = dividend / power
  const product = quotient * power
  const quotientHigh = upperHalf(quotient)
  const quotientLow = quotient - quotientHigh
  const powerHigh = upperHalf(power)
  const powerLow = power - powerHigh
  const productError =
    quotientHigh * powerHigh - product + quotientHigh * powerLow + quotientLow * powerHigh + quotientLow * powerLow
  const remainder = dividend - product - productError + (lower - (dividend - upper * lowerScale))
  const value = quotient + (remainder / power) * 1.000_001
  const isSure = value === quotient + (remainder / power) * 0.999_999
  return isSure && Math.abs(remainder - (value - quotient) * power) < 0.499 ? value : Number.NaN
}

function significantDigits(text: string): string {
  return text.replace(/^[-0.]+|\.|[eE].*/g, '').replace(/0+$/, '')
}

/** Has a point or an exponent. As in `exactFloat`, the float must print as these digits. */
function parseLongFloat(bytes: Buffer, start: number, end: number, decimalMark: number): number {
  if (decimalMark !== POINT || end - start > 40) return Number.NaN
  const text = bytes.toString('latin1', start, end)
  const value = Number(text)
  if (Number.isFinite(value) && `${value}` === text) return value
  if (!FLOAT_TEXT.test(text) || !(Math.abs(value) > 1e-300 && Math.abs(value) < 1e300)) return Number.NaN
  const digits = significantDigits(text)
  if (digits.length <= 15) return value
  return digits.length <= 19 && significantDigits(value.toExponential(digits.length - 1)) === digits
    ? value
    : Number.NaN
}

/** The unscaled value of a decimal with up to 15 digits at this scale, or NaN. */
export function parseUnscaled(bytes: Buffer, start: number, end: number, decimalMark: number, scale: number): number {
  if (end - start > 16 || scale > 15) return Number.NaN
  const value = parseFloat64(bytes, start, end, decimalMark)
  const unscaled = Math.round(value * POWERS_OF_TEN[scale]!)
  const isExact = Math.abs(unscaled) < 1e15 && unscaled / POWERS_OF_TEN[scale]! === value && !Object.is(value, -0)
  return isExact ? unscaled : Number.NaN
}
