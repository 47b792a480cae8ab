/** Runs at most `most` tasks at once for each key, in the order they came. */
export class Limiter {
  readonly #lines = new Map<string, { running: number; waiting: (() => void)[] }>()

  constructor(private readonly most: number) {}

  async run<T>(task: () => Promise<T>, key = ''): Promise<T> {
    const line = this.#lines.get(key) ?? { running: 0, waiting: [] }
    this.#lines.set(key, line)
    if (line.running < this.most) line.running++
    else await new Promise<void>((resume) => line.waiting.push(resume))
    try {
      return await task()
    } finally {
      const next = line.waiting.shift()
      if (next) next()
      else if (--line.running === 0) this.#lines.delete(key)
    }
  }
}
