/** A value, and the time until which it may be reused. */
export interface Timed<T> {
  readonly value: T
  readonly until: number
}

/** How long a failed lookup is remembered. */
export const failureMs = 30_000

/** Keeps at most `size` values, each until its own time. Callers that want the same key share one load. */
export class Cache<T> {
  readonly #kept = new Map<string, Timed<T>>()
  readonly #loading = new Map<string, Promise<Timed<T>>>()

  constructor(
    private readonly size: number,
    private readonly clock: () => number,
  ) {}

  peek(key: string): Timed<T> | undefined {
    const entry = this.#kept.get(key)
    return entry && entry.until > this.clock() ? entry : undefined
  }

  async get(key: string, load: (key: string) => Promise<Timed<T>>): Promise<Timed<T>> {
    const known = this.peek(key) ?? this.#loading.get(key)
    if (known) return known
    const own = detached(key)
    const loading = load(own)
      .then((entry) => this.set(own, entry))
      .finally(() => this.#loading.delete(own))
    this.#loading.set(own, loading)
    return loading
  }

  set(key: string, entry: Timed<T>): Timed<T> {
    this.#kept.delete(key)
    // A Map finds its first key slowly after many deletions, so the oldest go a tenth at a time.
    if (this.#kept.size >= this.size) {
      for (const oldest of this.#kept.keys()) {
        this.#kept.delete(oldest)
        if (this.#kept.size < this.size * 0.9) break
      }
    }
    this.#kept.set(key, entry)
    return entry
  }
}

/** A slice of a string keeps all of it alive, which for a cell is a whole chunk of the file. */
export function detached(text: string): string {
  return Buffer.from(text).toString()
}
