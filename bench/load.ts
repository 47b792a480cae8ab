import { once } from 'node:events'
import { connect } from 'node:net'

export interface Load {
  readonly url: string
  readonly connections: number
  /** The header line, such as `authorization: Bearer ...`, of request number `n`. None ends the run. */
  credential(n: number): string | undefined
  /** Also ends the run. */
  readonly seconds: number
}

export interface Measured {
  readonly calls: number
  readonly perSecond: number
  readonly medianMs: number
}

/**
 * Keeps one request in flight on each connection. It is written on bare sockets because it shares two cores with
 * what it measures: a heavier client would slow every contender alike, and so flatter the slower one.
 * Any answer but 200 ends the benchmark.
 */
export async function drive({ url, connections, credential, seconds }: Load): Promise<Measured> {
  const { hostname, port, pathname } = new URL(url)
  const sockets = Array.from({ length: connections }, () => connect(Number(port), hostname).setNoDelay())
  const latencies: number[] = []
  let sent = 0
  try {
    await Promise.all(sockets.map((socket) => once(socket, 'connect')))
    const started = performance.now()
    const runs = sockets.map(
      (socket) =>
        new Promise<void>((resolve, reject) => {
          let received = ''
          let sentAt = 0
          const send = () => {
            sentAt = performance.now()
            const line = sentAt - started < seconds * 1000 ? credential(sent++) : undefined
            if (line === undefined) return resolve()
            socket.write(`GET ${pathname} HTTP/1.1\r\nhost: ${hostname}:${port}\r\n${line}\r\n\r\n`, 'latin1')
          }
          socket.setTimeout(60_000, () => reject(new Error(`${url} did not answer.`)))
          socket.on('error', reject).on('close', () => reject(new Error(`${url} closed a connection.`)))
          socket.on('data', (chunk) => {
            received += chunk.toString('latin1')
            const body = received.indexOf('\r\n\r\n') + 4
            if (body < 4 || received.length < body + Number(/content-length: (\d+)/i.exec(received)?.[1])) return
            if (!received.startsWith('HTTP/1.1 200')) return reject(new Error(`${url} answered:\n${received}`))
            latencies.push(performance.now() - sentAt)
            received = ''
            send()
          })
          send()
        }),
    )
    await Promise.all(runs)
    const perSecond = latencies.length / ((performance.now() - started) / 1000)
    return { calls: latencies.length, perSecond, medianMs: median(latencies) }
  } finally {
    for (const socket of sockets) socket.destroy()
  }
}

export function median(values: readonly number[]): number {
  const sorted = Float64Array.from(values).sort()
  return ((sorted[(sorted.length - 1) >> 1] ?? Number.NaN) + (sorted[sorted.length >> 1] ?? Number.NaN)) / 2
}
