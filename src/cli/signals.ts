const signals = ['SIGINT', 'SIGTERM', 'SIGHUP'] as const

/**
 * Resolves at the first request to stop. A second one ends the process at once, unless it follows so closely
 * that it is the same keypress: npm passes on a Ctrl-C that the terminal has also sent.
 */
export function stopRequested(): Promise<void> {
  return new Promise((resolve) => {
    let first: number | undefined
    for (const signal of signals) {
      process.on(signal, () => {
        first ??= performance.now()
        if (performance.now() - first > 500) process.exit(1)
        resolve()
      })
    }
  })
}
