/** A call that waits for its share of work done in bulk. */
export interface Waiter<Input, Output> {
  readonly input: Input
  resolve(output: Output): void
  reject(error: unknown): void
}

/** Answers waiters in order from one bulk result, or fails them all. */
export async function answerAll<Input, Output>(
  waiters: readonly Waiter<Input, Output>[],
  work: (inputs: Input[]) => Promise<readonly Output[]>,
): Promise<void> {
  try {
    const outputs = await work(waiters.map((waiter) => waiter.input))
    for (const [index, waiter] of waiters.entries()) waiter.resolve(outputs[index] as Output)
  } catch (error) {
    for (const waiter of waiters) waiter.reject(error)
  }
}

/** Turns a bulk read into a single one: the calls of one event-loop turn share a request of at most `most`. */
export function coalesce<Input, Output>(
  read: (inputs: Input[]) => Promise<readonly Output[]>,
  most: number,
): (input: Input) => Promise<Output> {
  const waiting: Waiter<Input, Output>[] = []
  const flush = () => {
    while (waiting.length > 0) void answerAll(waiting.splice(0, most), read)
  }
  return (input) =>
    new Promise((resolve, reject) => {
      if (waiting.push({ input, resolve, reject }) === 1) setImmediate(flush)
    })
}
