import { asBuffer } from '../../src/records/byte-buffer.js'
import { detectCharset } from '../characters/charset.js'

const HEAD_BYTES = 64 * 1024
const STRINGS = /"[^"\\\r\n]*(?:\\.[^"\\\r\n]*)*"/g

function decode(head: Uint8Array): string {
  const { charset, markBytes } = detectCharset(head)
  const bytes = asBuffer(head).subarray(markBytes, HEAD_BYTES)
  // Only ASCII matters here, and the other character sets agree on it.
  if (charset === 'utf-8') return bytes.toString('latin1')
  const unitBytes = charset.startsWith('utf-32') ? 4 : 2
  let text = ''
  for (let at = 0; at + unitBytes <= bytes.length; at += unitBytes) {
    const unit = charset.endsWith('le') ? bytes.readUIntLE(at, unitBytes) : bytes.readUIntBE(at, unitBytes)
    text += String.fromCharCode(Math.min(unit, 0xff))
  }
  return text
}

function isBinary(text: string): boolean {
  let controls = 0
  const length = Math.min(text.length, 4096)
  for (let index = 0; index < length; index++) {
    const code = text.charCodeAt(index)
    if (code < 0x09 || (code > 0x0d && code < 0x1a)) controls++
  }
  return controls > length / 50
}

function sniffJson(lines: readonly string[]): 'jsonl' | 'json' | undefined {
  const [first = '', second = ''] = lines.slice(0, 2).map((line) => line.replace(STRINGS, '""').trim())
  const isClosed = (line: string): boolean => line.split(/[[{]/).length === line.split(/[\]}]/).length
  if (/^\{\s*(?:"|\}|$)/.test(first)) {
    // A damaged first line does not make the whole file one document.
    if (!isClosed(first)) return second.startsWith('{"') && isClosed(second) && !/[[:,]$/.test(first) ? 'jsonl' : 'json'
    return /\}\s*\{/.test(first) ? 'json' : 'jsonl'
  }
  // Log lines start with a bracket too: `[2026-01-31 12:00] …`, `[INFO] …`.
  const isArray = /^\[\s*(?:[[{"\]]|$|(?:-?[\d.eE+]+|true|false|null)\s*(?:,|\]$|$))/.test(first)
  if (!isArray) return undefined
  return isClosed(first) && second.startsWith('[') ? 'jsonl' : 'json'
}

/** A table has as many delimiters in nearly every line as in its first, which is short of sentences. */
function isTable(text: string): boolean {
  const lines = text
    .replace(/"[^"]*"/g, '""')
    .split(/[\r\n]+/, 50)
    .filter((line) => line.trim() !== '')
  if (/^sep=.$/i.test(lines[0] ?? '')) return true
  if (lines.length > 2) lines.pop()
  return [',', '\t', ';', '|'].some((delimiter) => {
    const widths = lines.map((line) => line.split(delimiter).length)
    const usual = widths[widths.length >> 1]!
    if (!(usual > 1) || widths.filter((width) => width === usual).length < widths.length * 0.8) return false
    const names = lines[widths.indexOf(usual)]!.split(delimiter)
    const isProse = names.some((name) => name.trim().split(' ').length > 5 || /\d:\d\d:\d\d$|[.!?]$/.test(name))
    return usual > 3 || !isProse
  })
}

/** Guesses the format from the first bytes of a file. Undefined if they are not text. */
export function sniffTextFormat(head: Uint8Array): 'jsonl' | 'json' | 'csv' | 'text' | undefined {
  const text = decode(head)
  if (isBinary(text)) return undefined
  return sniffJson(text.trimStart().split(/[\r\n]+/, 2)) ?? (isTable(text) ? 'csv' : 'text')
}
