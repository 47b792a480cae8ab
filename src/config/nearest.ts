/** What to write in place of a name that is not one of `known`: the nearest, or else the list. */
export function suggest(typed: string, known: readonly string[]): string {
  const word = fold(typed)
  const tolerance = word.length > 4 ? 2 : 1
  const [nearest] = known
    .filter((name) => Math.abs(fold(name).length - word.length) <= tolerance)
    .map((name) => ({ name, edits: distance(word, fold(name)) }))
    .filter(({ edits }) => edits <= tolerance)
    .sort((a, b) => a.edits - b.edits)
  if (nearest) return `did you mean ${nearest.name}?`
  return known.length > 0 ? `write one of ${known.slice(0, 20).join(', ')}` : 'remove it'
}

function fold(name: string): string {
  return name.toLowerCase().replace(/[\s_-]/g, '')
}

/** Levenshtein's distance, with a swap of two neighbours counted as one edit. */
function distance(a: string, b: string): number {
  const rows: number[][] = []
  const at = (i: number, j: number) => rows[i]?.[j] ?? Number.POSITIVE_INFINITY
  for (let i = 0; i <= a.length; i++) {
    const row = [i]
    rows.push(row)
    for (let j = 1; j <= b.length; j++) {
      const replace = at(i - 1, j - 1) + (a[i - 1] === b[j - 1] ? 0 : 1)
      const swap = a[i - 1] === b[j - 2] && a[i - 2] === b[j - 1] ? at(i - 2, j - 2) + 1 : replace
      row.push(Math.min(at(i - 1, j) + 1, at(i, j - 1) + 1, replace, swap))
    }
  }
  return at(a.length, b.length)
}
