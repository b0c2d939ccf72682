import { COLON, MINUS, POINT, ZERO } from '../characters/ascii.js'

// Each function writes at `at`, where there must be room for `MAX_SCALAR_BYTES`, and returns the end.
export const MAX_SCALAR_BYTES = 40

const DIGIT_PAIRS = Uint16Array.from({ length: 100 }, (_, value) => ((ZERO + value / 10) << 8) | (ZERO + (value % 10)))
const TWO_TO_32 = 2 ** 32

function fourDigits(value: number): number {
  const upper = (value / 100) | 0
  return (DIGIT_PAIRS[upper]! << 16) | DIGIT_PAIRS[value - upper * 100]!
}

/** Exactly `width` digits of a number below 2^31. */
function printDigits(view: DataView, at: number, value: number, width: number): number {
  let end = at + width
  for (; end > at + 1; end -= 2) {
    const rest = (value / 100) | 0
    view.setUint16(end - 2, DIGIT_PAIRS[value - rest * 100]!)
    value = rest
  }
  if (end > at) view.setUint8(at, ZERO + value)
  return at + width
}

/** Up to nine digits, without leading zeros. */
function printSmall(view: DataView, at: number, value: number): number {
  if (value >= 10_000) {
    const upper = (value / 10_000) | 0
    const end = printSmall(view, at, upper)
    view.setInt32(end, fourDigits(value - upper * 10_000))
    return end + 4
  }
  // No branch depends on the number of digits, which a processor could not predict.
  const quad = fourDigits(value)
  const zeros = Math.clz32((quad & 0x0f0f0f0f) | 1) >> 3
  view.setInt32(at, quad << (zeros * 8))
  return at + 4 - zeros
}

/** A safe integer. */
export function printInteger(view: DataView, at: number, value: number): number {
  if (value < 0) view.setUint8(at++, MINUS)
  const size = Math.abs(value)
  if (size < 1e9) return printSmall(view, at, size | 0)
  const lower = size % 1e9
  return printDigits(view, printSmall(view, at, ((size - lower) / 1e9) | 0), lower | 0, 9)
}

export function printAscii(view: DataView, at: number, text: string): number {
  for (let index = 0; index < text.length; index++) view.setUint8(at + index, text.charCodeAt(index))
  return at + text.length
}

/** The 64-bit integer at `row`, rounded if it is past 2^53. */
export function approximate(words: Int32Array, row: number): number {
  return words[row * 2 + 1]! * TWO_TO_32 + (words[row * 2]! >>> 0)
}

/** The shortest spelling of a finite float, with a point or an exponent, so that it reads back as a float. */
export function printFloat(view: DataView, at: number, value: number): number {
  const size = Math.abs(value)
  const millionths = Math.round(size * 1e6)
  // With at most 15 digits, a decimal that rounds to the float is its shortest spelling.
  if (!(size < 1e9) || millionths / 1e6 !== size) {
    const text = `${value}`
    return printAscii(view, at, Number.isInteger(value) && size < 1e21 ? `${text}.0` : text)
  }
  if (value < 0 || Object.is(value, -0)) view.setUint8(at++, MINUS)
  const whole = size | 0
  at = printSmall(view, at, whole)
  view.setUint8(at, POINT)
  let end = printDigits(view, at + 1, (millionths - whole * 1e6) | 0, 6)
  while (end > at + 2 && view.getUint8(end - 1) === ZERO) end--
  return end
}

/** A safe integer divided by ten to the power of `scale`, which is 9 at most. */
export function printScaled(view: DataView, at: number, unscaled: number, scale: number, unit: number): number {
  if (scale === 0) return printInteger(view, at, unscaled)
  if (unscaled < 0) view.setUint8(at++, MINUS)
  const fraction = Math.abs(unscaled) % unit
  at = printInteger(view, at, (Math.abs(unscaled) - fraction) / unit)
  view.setUint8(at, POINT)
  return printDigits(view, at + 1, fraction | 0, scale)
}

/** Whether a day lies in the years 1 to 9999. */
export function isEverydayDate(days: number): boolean {
  return days >= -719_162 && days <= 2_932_896
}

export function printDate(view: DataView, at: number, days: number): number {
  // Years are counted from March, so that the leap day is the last of its year.
  const quarters = 4 * (days + 719_468) + 3
  const century = (quarters / 146_097) | 0
  const quartersOfCentury = (quarters - century * 146_097) | 3
  const year = (quartersOfCentury / 1461) | 0
  const dayOfYear = (quartersOfCentury - year * 1461) >> 2
  const month = ((5 * dayOfYear + 2) / 153) | 0
  view.setInt32(at, fourDigits(century * 100 + year + (month >= 10 ? 1 : 0)))
  view.setUint8(at + 4, MINUS)
  view.setUint16(at + 5, DIGIT_PAIRS[month >= 10 ? month - 9 : month + 3]!)
  view.setUint8(at + 7, MINUS)
  view.setUint16(at + 8, DIGIT_PAIRS[dayOfYear - (((153 * month + 2) / 5) | 0) + 1]!)
  return at + 10
}

/** As `Timestamp` prints itself, without the zone. Returns -1 outside the everyday years. */
export function printTimestamp(view: DataView, at: number, words: Int32Array, row: number, perSecond: number): number {
  // The quotient may be one off. The low word, which is exact, shows by how much.
  let seconds = Math.floor(approximate(words, row) / perSecond)
  let fraction = (words[row * 2]! - Math.imul(seconds | 0, perSecond)) | 0
  const carry = fraction < 0 ? -1 : fraction >= perSecond ? 1 : 0
  seconds += carry
  fraction -= carry * perSecond
  const days = Math.floor(seconds / 86_400)
  if (!isEverydayDate(days)) return -1
  const ofDay = (seconds - days * 86_400) | 0
  const minutes = (ofDay / 60) | 0
  printDate(view, at, days | 0)
  view.setUint8(at + 10, 0x54)
  view.setUint16(at + 11, DIGIT_PAIRS[(minutes / 60) | 0]!)
  view.setUint8(at + 13, COLON)
  view.setUint16(at + 14, DIGIT_PAIRS[minutes % 60]!)
  view.setUint8(at + 16, COLON)
  view.setUint16(at + 17, DIGIT_PAIRS[ofDay % 60]!)
  if (fraction === 0) return at + 19
  view.setUint8(at + 19, POINT)
  let width = perSecond === 1000 ? 3 : perSecond === 1_000_000 ? 6 : 9
  for (; fraction % 1000 === 0; width -= 3) fraction = (fraction / 1000) | 0
  return printDigits(view, at + 20, fraction, width)
}
