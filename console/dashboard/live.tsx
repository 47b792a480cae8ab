import type { ComponentChildren } from 'preact'
import { useEffect, useState } from 'preact/hooks'
import type { Load } from '../ui/async.js'
import { Failure, Loaded } from '../ui/states.js'
import { type Admin, type Ask, type Reply, type Route, useDesk } from './admin.js'

const interval = 4000

/**
 * Reads something, and again every few seconds while the tab shows. `subject` names what is read. Unlike `useLoad`, a
 * failure keeps the last value, and a slow answer is waited for and never overtaken.
 */
export function useLive<T>(subject: string, read: (admin: Admin, signal: AbortSignal) => Promise<T>, paused = false) {
  const { admin, revision } = useDesk()
  const [result, setResult] = useState<{ subject: string; value?: T; error?: unknown }>()
  const [round, setRound] = useState(0)
  useEffect(() => {
    const stop = new AbortController()
    let timer: ReturnType<typeof setTimeout> | undefined
    async function refresh() {
      const outcome = await read(admin, stop.signal).then(
        (value) => ({ value, error: undefined }),
        (error: unknown) => ({ error }),
      )
      if (stop.signal.aborted) return
      setResult((last) => ({ ...(last?.subject === subject && last), subject, ...outcome }))
      if (!paused) wait()
    }
    function wait() {
      timer = setTimeout(() => (document.hidden ? wait() : refresh()), interval)
    }
    refresh()
    return () => {
      stop.abort()
      clearTimeout(timer)
    }
  }, [admin, subject, revision, round, paused])
  const current = result?.subject === subject ? result : undefined
  return { value: current?.value, error: current?.error, reload: () => setRound((count) => count + 1) }
}

export function useRoute<R extends Route>(route: R, ask: Ask<R> = {}, paused = false): Load<Reply<R>> {
  return useLive(JSON.stringify([route, ask]), (admin, signal) => admin.json(route, { ...ask, signal }), paused)
}

/** What was last read. If it could not be read again, that is said above it. */
export function Live<T>({ load, children }: { load: Load<T>; children(value: T): ComponentChildren }) {
  if (load.value === undefined) return <Loaded load={load}>{children}</Loaded>
  const stale = load.error instanceof Error ? `This may be out of date. ${load.error.message}` : load.error
  return (
    <>
      <Failure error={stale} retry={load.reload} />
      {children(load.value)}
    </>
  )
}
