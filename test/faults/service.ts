import { randomUUID } from 'node:crypto'
import { pause } from '../../src/values/clock.js'
import { startUpstream } from '../support/upstream.js'

export interface Service {
  readonly url: string
  /** By call id, the answer of each time that its work was begun. No two are alike. */
  readonly runs: ReadonlyMap<number, readonly string[]>
  stop(): Promise<void>
}

/** The seller's API, at `/ROUTE/ID/WORK`. */
export async function startService(): Promise<Service> {
  const upstream = await startUpstream()
  const runs = new Map<number, string[]>()
  upstream.handler = async (request, response) => {
    const [, route, id, work] = (request.url ?? '').split('/')
    const answer = `${id} ${randomUUID()}`
    runs.set(Number(id), [...(runs.get(Number(id)) ?? []), answer])
    await pause(Number(work))
    if (route === 'failing') return Number(id) % 2 ? response.writeHead(500).end(answer) : response.destroy()
    if (route !== 'stream') return response.end(answer)
    // Long enough to outlast the settlement, so that a kill can fall between the first byte and the last.
    for (const piece of answer.split(/(?=-)/)) {
      response.write(piece)
      await pause(3 * Number(work))
    }
    return response.end()
  }
  return { url: upstream.url, runs, stop: upstream.stop }
}
