import { randomUUID } from 'node:crypto'
import type { IncomingMessage } from 'node:http'
import type { Progress, RequestId } from '@modelcontextprotocol/sdk/types.js'
import { asksPayment } from '../../exchange/offering.js'
import { mppCredential, orderHeaders, x402Payment } from './in-band.js'
import { loginChallenge, needsLogin, type Resource } from './oauth.js'
import { type Audience, refusalOf } from './refusal.js'
import type { Responder } from './responder.js'
import { type Customer, McpSale, type Refused, type Stand } from './sale.js'
import type { Session } from './sessions.js'
import { type Ask, codes, failure, type Json } from './wire.js'

/** One JSON-RPC request, and the way back to its sender. */
export interface Visitor extends Pick<Customer, 'signal'> {
  readonly id: RequestId
  readonly request: IncomingMessage
  readonly responder: Responder
  readonly client: string
  readonly session: Session | undefined
  /** Present when a buyer with no key is sent to sign in. */
  readonly login: Resource | undefined
}

/** Sells what was asked for, and answers in the shape that its sender reads. */
export async function purchase(stand: Stand, ask: Ask, visitor: Visitor): Promise<void> {
  const { id, request, responder, client, session, signal, login } = visitor
  const envelope = { jsonrpc: '2.0', id }
  const ware = stand.shelf.wares.find(ask.kind, ask.name)
  if (!ware) {
    const message = `${JSON.stringify(ask.name.slice(0, 200))} is not for sale here. ${ask.kind}/list has what is, and how to spell it.`
    return void (await responder.end({ ...envelope, ...failure(codes.invalidParams, message) }))
  }
  const { progressToken } = ask.meta
  const onprogress =
    progressToken === undefined
      ? undefined
      : ({ progress, total, message }: Progress) =>
          responder.notify('notifications/progress', { progressToken, progress, total, message })
  const headers = orderHeaders(request.headers, ask.meta)
  responder.keepAlive()
  const sold = await new McpSale(stand, ware, ask, {
    headers,
    client,
    session: session?.id ?? randomUUID(),
    signal,
    onprogress,
  }).run()
  if (!('problem' in sold)) {
    const { end, ...outcome } = sold
    const delivered = await responder.end({ ...envelope, ...outcome })
    return end?.(delivered)
  }

  const { problem } = sold
  const sent = sentWith(headers, sold)
  const readsMpp = session?.habit === 'mpp' || ask.meta['mppx/payment-client'] === true
  const takesKeys = ware.credits !== undefined
  const paysInBand = ware.price !== undefined && (readsMpp || saysItPays(visitor, ask.meta))
  const signIn = login && takesKeys && needsLogin(problem, paysInBand) && loginChallenge(login, problem)
  const asResult = ask.kind === 'tools' && !signIn && asksPayment(problem) && ware.price !== undefined
  const tool = asResult ? { structured: await stand.shelf.link.isStructured(ask.name) } : undefined
  const refusal = { ...envelope, ...refusalOf(problem, sold.headers, { sent, readsMpp, tool }) }
  await (signIn ? responder.end(refusal, 401, { 'www-authenticate': signIn }) : responder.end(refusal))
}

function sentWith(headers: Json, { problem }: Refused): Audience['sent'] {
  if (problem.code === 'payment_required') return 'nothing'
  if (/^payment\s/i.test(String(headers.authorization))) return 'mpp'
  if (headers['payment-signature'] ?? headers['x-payment']) return 'x402'
  return headers.authorization ? 'key' : 'nothing'
}

/** x402's own client gives no sign, so its user can put one in the URL. */
function saysItPays({ request, session }: Visitor, meta: Json): boolean {
  return (
    session?.habit === 'x402' ||
    x402Payment in meta ||
    mppCredential in meta ||
    /[?&]pay=inband(&|$)/.test(request.url ?? '')
  )
}
