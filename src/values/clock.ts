import { setMaxListeners } from 'node:events'

/** Milliseconds since the epoch. */
export type Clock = () => number

/** Resolves after `ms`, or at once when `signal` aborts. */
export function pause(ms: number, signal?: AbortSignal): Promise<void> {
  return new Promise((resolve) => {
    if (signal?.aborted) return resolve()
    const done = () => {
      clearTimeout(timer)
      signal?.removeEventListener('abort', done)
      resolve()
    }
    const timer = setTimeout(done, ms)
    // Any number of loops may wait on one signal.
    if (signal) setMaxListeners(0, signal)
    signal?.addEventListener('abort', done)
  })
}

/** What `work` yields within `ms`, or `undefined`. The work goes on either way. */
export function within<T>(ms: number, work: Promise<T>): Promise<T | undefined> {
  return new Promise((resolve, reject) => {
    const timer = setTimeout(() => resolve(undefined), ms)
    work.then(resolve, reject).finally(() => clearTimeout(timer))
  })
}

/** Runs `task` every `ms`, one run at a time, until `signal` aborts. */
export async function repeat(
  ms: number,
  signal: AbortSignal,
  task: () => Promise<unknown>,
  onError: (error: unknown) => void,
): Promise<void> {
  for (await pause(ms, signal); !signal.aborted; await pause(ms, signal)) await task().catch(onError)
}
