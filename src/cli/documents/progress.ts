import type { Progress } from '../../client/documents/listing.js'

const redrawEvery = 100

/** Runs `work` with one line of progress on standard error, if that is a terminal. */
export async function withProgress<T>(work: (progress: Progress) => Promise<T>): Promise<T> {
  if (!process.stderr.isTTY) return work(() => {})
  const draw = (text: string) => process.stderr.write(`\r\x1b[K${text.slice(0, (process.stderr.columns || 80) - 1)}`)
  let last = { step: '', at: 0 }
  try {
    return await work((step, done, total) => {
      if (step === last.step && performance.now() - last.at < redrawEvery) return
      last = { step, at: performance.now() }
      draw(total ? `${step}: ${Math.floor((100 * (done ?? 0)) / total)}% of ${formatSize(total)}` : `${step}...`)
    })
  } finally {
    draw('')
  }
}

export function formatSize(bytes: number): string {
  const power = [3, 2, 1].find((candidate) => bytes >= 1024 ** candidate)
  return power ? `${(bytes / 1024 ** power).toFixed(1)} ${' KMG'[power]}B` : `${bytes} bytes`
}
