import type { Call } from './call.js'

const capacity = 10_000

/** What the latest calls were paid with, so that one repeated under its idempotency key is not paid for again. */
export class RecentCalls<T> {
  readonly #entries = new Map<string, T>()

  get(call: Call): T | undefined {
    return this.#entries.get(identityOf(call))
  }

  set(call: Call, value: T): void {
    this.#entries.set(identityOf(call), value)
    for (const oldest of this.#entries.keys()) {
      if (this.#entries.size <= capacity) break
      this.#entries.delete(oldest)
    }
  }

  delete(call: Call): void {
    this.#entries.delete(identityOf(call))
  }
}

function identityOf({ method, url, idempotencyKey }: Call): string {
  return `${method} ${url.href} ${idempotencyKey}`
}
