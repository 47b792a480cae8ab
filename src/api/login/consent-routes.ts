import { z } from 'zod'
import { holderStatement, proofHeader } from '../../rights/holder-statement.js'
import type { Visit } from '../../transports/http/counter.js'
import { bearerToken } from '../../transports/http/credentials.js'
import { addressPattern, toAddress } from '../../values/address.js'
import { Problem } from '../../values/problem.js'
import { type Api, type ApiParts, ownBodyLimit } from '../api.js'
import { parseBody, readJson } from '../json-body.js'
import { proverOf } from '../principal.js'
import { allow, choicesOf } from './allowance.js'
import { codeLifetime, Grants } from './grants.js'
import { replyTo } from './reply.js'
import { type Signer, signerOf } from './signer.js'
import { handsOver, siteKey } from './site-key.js'
import { type ClientRequest, openTicket, type SiteRequest, sealTicket, useTicket } from './ticket.js'

const day = 86_400_000

const step = z.object({ ticket: z.string() })
const challengeStep = step.extend({ address: z.string().regex(addressPattern, 'must be an Ethereum address') })
const consentStep = step.extend({
  days: z.enum(['1', '7', '30']),
  plan: z.string().optional(),
  limit: z
    .string()
    .regex(/^[1-9]\d{0,17}$/, 'must be a whole number of credits, 1 or more')
    .optional(),
  handOver: z.literal('yes').optional(),
})

type Consent = z.output<typeof consentStep>

/** The steps that the sign-in pages' script takes. Nothing else is meant to call them. */
export function consentRoutes(api: Api, parts: ApiParts): void {
  const { exchange, counter } = parts
  const originOf = (visit: Visit) => counter.call(visit, ownBodyLimit, true).origin
  const endOf = ({ days }: Consent) => exchange.now() + Number(days) * day

  api.post('/login/challenge', async (context) => {
    const { ticket, address: typed } = await readJson(context.env, challengeStep)
    openTicket(exchange, ticket)
    const [address, challenge] = [toAddress(typed), exchange.challenges.issue()]
    const url = new URL('/scrip/login/sign-in', originOf(context.env))
    const body = Buffer.from(JSON.stringify({ ticket }))
    const message = holderStatement(address, challenge, { method: 'POST', url, body })
    return context.json({ address, nonce: challenge.nonce, message })
  })

  api.post('/login/sign-in', async (context) => {
    const visit = context.env
    const signed = proofHeader in visit.request.headers
    const call = counter.call(visit, ownBodyLimit, !signed)
    const opened = openTicket(exchange, parseBody(step, await call.body.read()).ticket)
    const { request } = opened
    const wallet = signed ? (await proverOf(call, parts)).account : undefined
    const signer = await signerOf(visit, parts, { ...opened, wallet })
    return context.json({
      ticket: sealTicket(exchange, request, wallet),
      account: 'key' in signer ? signer.voucher.holder : signer.account,
      ...(request.kind === 'client' && { choices: await choicesOf(exchange, signer, request) }),
      ...(request.kind === 'site' && 'role' in signer && handsOver(signer) && { handsOver: signer.role }),
    })
  })

  api.post('/login/consent', async (context) => {
    const visit = context.env
    const consent = await readJson(visit, consentStep)
    const ticket = openTicket(exchange, consent.ticket)
    const { request } = ticket
    const signer = await signerOf(visit, parts, ticket)
    await useTicket(exchange, ticket)
    const answer: Record<string, string> =
      request.kind === 'client'
        ? { code: await codeFor(signer, request, consent) }
        : { nvmApiKey: await keyFor(signer, request, consent, visit) }
    return context.json({ location: replyTo(request, originOf(visit), answer) })
  })

  async function codeFor(signer: Signer, request: ClientRequest, consent: Consent): Promise<string> {
    const { plan, limit } = consent
    if (!plan || !limit) throw incomplete('choose a plan and a spending limit')
    const allowed = { plan, creditLimit: BigInt(limit), expiresAt: endOf(consent) }
    const { accessToken, ...token } = await allow(exchange, signer, request, allowed)
    const { client, redirectUri, codeChallenge, resource, agent } = request
    const codeExpiresAt = exchange.now() + codeLifetime
    const terms = { client, redirectUri, codeChallenge, resource, agent, codeExpiresAt, ...token }
    return new Grants(exchange).open(terms, accessToken)
  }

  async function keyFor(signer: Signer, request: SiteRequest, consent: Consent, visit: Visit): Promise<string> {
    if ('key' in signer) throw incomplete('sign in with a wallet or an API key')
    if (!handsOver(signer)) return siteKey(exchange, signer, request, endOf(consent), visit.client)
    if (!consent.handOver) throw incomplete('agree to hand over the key')
    return bearerToken(visit.request.headers) ?? ''
  }
}

function incomplete(remedy: string): Problem {
  return new Problem(400, 'malformed_request', `The consent is not complete. Reload the page, and ${remedy}.`)
}
