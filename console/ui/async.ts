import { useEffect, useRef, useState } from 'preact/hooks'

export interface Load<T> {
  /** It stays while `reload` runs, and is cleared when an input changes. */
  readonly value: T | undefined
  readonly error: unknown
  reload(): void
}

/** Reads something when a component appears, and again when one of `inputs` changes. */
export function useLoad<T>(read: (signal: AbortSignal) => Promise<T>, inputs: readonly unknown[]): Load<T> {
  const [result, setResult] = useState<{ inputs: readonly unknown[]; value?: T; error?: unknown }>()
  const [round, setRound] = useState(0)
  useEffect(() => {
    const stop = new AbortController()
    read(stop.signal).then(
      (value) => stop.signal.aborted || setResult({ inputs, value }),
      (error) => stop.signal.aborted || setResult({ inputs, error }),
    )
    return () => stop.abort()
  }, [...inputs, round])
  const current = result?.inputs.every((input, index) => Object.is(input, inputs[index])) ? result : undefined
  return {
    value: current?.value,
    error: current?.error,
    reload() {
      if (current?.error) setResult(undefined)
      setRound((count) => count + 1)
    },
  }
}

export interface Action<Args extends unknown[]> {
  readonly busy: boolean
  readonly error: unknown
  /** Does nothing while an earlier run goes on, so a double click pays once. */
  run(...args: Args): Promise<void>
}

export function useAction<Args extends unknown[]>(work: (...args: Args) => Promise<unknown>): Action<Args> {
  const [state, setState] = useState<{ busy: boolean; error?: unknown }>({ busy: false })
  const running = useRef(false)
  return {
    busy: state.busy,
    error: state.error,
    async run(...args) {
      if (running.current) return
      running.current = true
      setState({ busy: true })
      try {
        await work(...args)
        setState({ busy: false })
      } catch (error) {
        setState({ busy: false, error })
      }
      running.current = false
    },
  }
}
