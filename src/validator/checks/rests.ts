import { Cache, failureMs } from './cache.js'
import { Limiter } from './limiter.js'
import type { Settings } from './options.js'

const mostFailures = 5

/** Leaves a registry alone for a while once it keeps failing. Otherwise a long list waits out a timeout per domain. */
export class Rests {
  readonly #failures: Cache<number>
  readonly #line: Limiter

  constructor(private readonly settings: Settings) {
    this.#failures = new Cache(settings.cacheSize, settings.clock)
    this.#line = new Limiter(settings.perHost)
  }

  /** Questions wait here and not in the network's line, so that those waiting see that a rest has begun. */
  ask<T>(host: string, question: () => Promise<T>): Promise<T> {
    const failures = () => this.#failures.peek(host)?.value ?? 0
    const note = (value: number) => this.#failures.set(host, { value, until: this.settings.clock() + failureMs })
    return this.#line.run(async () => {
      if (failures() >= mostFailures) throw new Error(`${host} keeps failing`)
      try {
        const answer = await question()
        note(0)
        return answer
      } catch (error) {
        note(failures() + 1)
        throw error
      }
    }, host)
  }
}
