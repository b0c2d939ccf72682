/** Passes on the warnings among a reader's guesses, each once, with the first file that it was about. */
export function warningsOf(
  warn: (message: string) => void,
): (path: string, guesses: Readonly<Record<string, string>>) => void {
  const seen = new Set<string>()
  return (path, guesses) => {
    for (const [key, text] of Object.entries(guesses)) {
      if (!key.startsWith('warning') || seen.has(text) || seen.size >= 1000) continue
      seen.add(text)
      warn(`${path}: ${text}`)
    }
  }
}
