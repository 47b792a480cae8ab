type Options = Record<string, string | boolean | undefined>

/** A `scrip admin` command for a POSIX shell. Options that are empty or false are left out. */
export function twin(words: readonly string[], options: Options = {}): string {
  const flags = Object.entries(options).flatMap(([name, value]) => {
    if (!value) return []
    return value === true ? [`--${name}`] : [`--${name}`, value]
  })
  return ['scrip', 'admin', ...words, ...flags, '--url', location.origin].map(quoted).join(' ')
}

function quoted(word: string): string {
  return /^[\w./:,@-]+$/.test(word) ? word : `'${word.replaceAll("'", "'\\''")}'`
}
