import { once } from 'node:events'
import { createServer, type IncomingHttpHeaders, type RequestListener, request, type ServerResponse } from 'node:http'
import type { AddressInfo } from 'node:net'
import { buffer } from 'node:stream/consumers'
import { decodePaymentSignatureHeader, encodePaymentRequiredHeader } from '@x402/core/http'
import type { PaymentRequired } from '@x402/core/types'
import type { Hex } from 'viem'
import { onTestFinished } from 'vitest'
import { localNetwork, usdcByNetwork } from '../../src/values/network.js'

export interface Seen {
  readonly method: string
  readonly url: string
  readonly headers: IncomingHttpHeaders
  readonly body: Buffer
}

interface Site {
  readonly url: string
  readonly seen: Seen[]
}

/** Serves on loopback until the test ends. */
export async function listen(listener: RequestListener): Promise<string> {
  const server = createServer(listener).listen(0, '127.0.0.1')
  await once(server, 'listening')
  onTestFinished(() => void server.close().closeAllConnections())
  return `http://127.0.0.1:${(server.address() as AddressInfo).port}`
}

/** A server that records each request and answers as the test says. */
export async function startSite(answer: (seen: Seen, response: ServerResponse) => unknown): Promise<Site> {
  const seen: Seen[] = []
  const url = await listen(async (incoming, response) => {
    const { method = '', url = '', headers } = incoming
    const one = { method, url, headers, body: await buffer(incoming) }
    seen.push(one)
    await answer(one, response)
  })
  return { url, seen }
}

/** Answers 402, asking for 1,000 units of USDC unless each of `accepts` says otherwise. */
export function askToPay(response: ServerResponse, accepts: object[] = [{}], more: object = {}): void {
  const { address: asset, name, version } = usdcByNetwork[localNetwork]
  const payTo = '0x70997970C51812dc3A010C7d01b50e0d17dc79C8'
  const terms = { scheme: 'exact', network: localNetwork, amount: '1000', asset, payTo, maxTimeoutSeconds: 300 }
  const challenge = {
    x402Version: 2,
    resource: { url: 'http://127.0.0.1/' },
    accepts: accepts.map((changes) => ({ ...terms, extra: { name, version }, ...changes })),
    ...more,
  }
  response.writeHead(402, { 'payment-required': encodePaymentRequiredHeader(challenge as PaymentRequired) }).end('{}')
}

export function paymentIn({ headers }: Pick<Seen, 'headers'>) {
  const header = headers['payment-signature']
  if (typeof header !== 'string') return undefined
  const payment = decodePaymentSignatureHeader(header)
  type Fields = Record<'from' | 'to' | 'nonce', Hex> & Record<'value' | 'validAfter' | 'validBefore', string>
  return { ...payment, ...(payment.payload as { authorization: Fields; signature: Hex }) }
}

/** How many different authorizations a server has been sent. */
export function authorizationsIn(seen: readonly Seen[]): number {
  return new Set(seen.flatMap((one) => paymentIn(one)?.authorization.nonce ?? [])).size
}

/** What a bad network does to a request: `lose` the whole answer, `cut` it in half, or `hang up` before it is ready. */
type Fault = 'lose' | 'cut' | 'hang up'

/** A proxy to `target`. Each request that bears a credential takes the next of `faults`. */
export async function startLossyProxy(target: string, hangUp?: () => Promise<unknown>) {
  const faults: Fault[] = []
  const site = await startSite(({ method, url, headers, body }, response) => {
    const bears = headers['payment-signature'] ?? headers.authorization ?? headers['scrip-proof']
    const fault = bears ? faults.shift() : undefined
    const forward = request(new URL(url, target), { method, headers, agent: false }, async (answer) => {
      const bytes = await buffer(answer).catch(() => undefined)
      if (!bytes || fault === 'lose' || fault === 'hang up') return response.destroy()
      response.writeHead(answer.statusCode ?? 502, answer.headers)
      if (fault !== 'cut') return response.end(bytes)
      response.write(bytes.subarray(0, bytes.length >> 1), () => response.socket?.end())
    })
    forward.on('error', () => response.destroy()).end(body)
    if (fault === 'hang up') void hangUp?.().then(() => response.destroy())
  })
  return { ...site, faults }
}
