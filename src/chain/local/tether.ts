import { spawn } from 'node:child_process'
import { fileURLToPath } from 'node:url'

export interface Server {
  readonly command: string
  readonly args: readonly string[]
  readonly stopSignal: NodeJS.Signals
  readonly cwd?: string
  readonly uid?: number
  readonly gid?: number
}

export interface Tethered {
  /** The match of the line by which the server said that it was ready. */
  readonly ready: RegExpExecArray
  /** Resolves once the server has exited. Safe to call again. */
  stop(): Promise<void>
}

const startSeconds = 60
const keptCharacters = 8192

/**
 * Starts a server that lives exactly as long as this process wants it. It is in a process group of its own, so a
 * terminal's Ctrl-C reaches only us, and we can finish our work on it before we stop it.
 *
 * Rejects with what the server printed if it exits before its output matches `readyLine`.
 */
export async function tether(server: Server, readyLine: RegExp): Promise<Tethered> {
  const keeperPath = fileURLToPath(new URL('./keeper.js', import.meta.url))
  const keeper = spawn(process.execPath, [keeperPath, JSON.stringify(server)], {
    detached: true,
    windowsHide: true,
    // Our own options, such as a debugger's port or a loader, would only break the keeper.
    env: { ...process.env, NODE_OPTIONS: '' },
  })
  const closed = new Promise<void>((resolve) => keeper.once('close', () => resolve()))
  const stop = () => {
    keeper.stdin.destroy()
    return closed
  }

  const started = new Promise<RegExpExecArray>((resolve, reject) => {
    let output = ''
    const timer = setTimeout(() => reject(new Error(`it was not ready in ${startSeconds} s`)), startSeconds * 1000)
    const watch = (text: string) => {
      output = output.slice(-keptCharacters) + text
      const match = readyLine.exec(output)
      if (!match) return
      clearTimeout(timer)
      // The streams keep flowing with no listener, so the server never blocks on a full pipe.
      for (const stream of [keeper.stdout, keeper.stderr]) stream.off('data', watch)
      resolve(match)
    }
    for (const stream of [keeper.stdout, keeper.stderr]) stream.setEncoding('utf8').on('data', watch)
    keeper.on('error', reject)
    keeper.once('close', (code) => {
      clearTimeout(timer)
      reject(new Error(output.trim() || `it exited with status ${code}`))
    })
  })

  try {
    return { ready: await started, stop }
  } catch (error) {
    await stop()
    throw error
  }
}
