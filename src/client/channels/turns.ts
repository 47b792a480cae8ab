/** Runs work one at a time for each name, in the order that it came. */
export class Turns {
  readonly #last = new Map<string, Promise<unknown>>()

  /** An abort ends the wait for the turn. */
  async take<T>(name: string, work: () => Promise<T>, signal: AbortSignal | undefined): Promise<T> {
    signal?.throwIfAborted()
    const earlier = this.#last.get(name) ?? Promise.resolve()
    const done = new Promise<void>((resolve, reject) => {
      const abort = () => reject(signal?.reason)
      signal?.addEventListener('abort', abort)
      void earlier.then(() => {
        signal?.removeEventListener('abort', abort)
        resolve()
      })
    }).then(work)
    const mine = Promise.allSettled([earlier, done]).then(() => {
      if (this.#last.get(name) === mine) this.#last.delete(name)
    })
    this.#last.set(name, mine)
    return done
  }
}
