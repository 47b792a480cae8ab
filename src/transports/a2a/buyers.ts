import { scryptSync } from 'node:crypto'
import type { IncomingHttpHeaders } from 'node:http'
import { jwtVerify, SignJWT } from 'jose'
import { z } from 'zod'
import { Problem } from '../../values/problem.js'
import { bearerToken } from '../http/credentials.js'
import { exchangeUnavailable } from '../outlet/remote.js'
import { type PaymentTerms, passHeader } from './extension.js'
import { decodeHeader } from './in-band.js'

const voucherSchema = z.object({
  holder: z.string(),
  offer: z.string(),
  services: z.array(z.string()).nullable(),
  agent: z.string().optional(),
})
const agentSchema = z.object({ plans: z.array(z.string()) })
const accessTokenSchema = z.object({ accepted: z.object({ planId: z.string() }) })

/** The key or access token among a request's headers. Other bearer tokens are the seller's own. */
function keyIn(headers: IncomingHttpHeaders): string | undefined {
  const tokens = [headers['payment-signature'], bearerToken(headers)].filter((token) => typeof token === 'string')
  return tokens.find((token) => token.startsWith('scrip_') || accessTokenSchema.safeParse(decodeHeader(token)).success)
}

/**
 * Tells who is asking, without charging. A buyer is an address: a voucher's holder, or a wallet that has paid.
 * A payment's signature becomes public, so it never identifies anyone here: its payer is given a pass instead.
 */
export class Buyers {
  readonly #exchange: URL
  readonly #terms: PaymentTerms
  readonly #key: Uint8Array

  constructor(exchange: URL, terms: PaymentTerms, secret: string) {
    this.#exchange = exchange
    this.#terms = terms
    // Buyers see what it signs, and the secret may be an API key that a person chose.
    this.#key = scryptSync(secret, `scrip a2a pass ${terms.agentId}`, 32)
  }

  passFor(payer: string): Promise<string> {
    return new SignJWT().setProtectedHeader({ alg: 'HS256' }).setSubject(payer).setExpirationTime('7d').sign(this.#key)
  }

  /** Everyone that the headers prove the caller to be. A key and a pass may be different people's. */
  async of({ headers, client }: { headers: IncomingHttpHeaders; client: string }): Promise<string[]> {
    const key = keyIn(headers)
    const payer = await this.#payerOf(headers[passHeader])
    const holder = key && (await this.#holderOf(key, client))
    if (holder instanceof Problem && !payer) throw holder
    return [...new Set([holder, payer])].filter((buyer) => typeof buyer === 'string')
  }

  async #payerOf(pass: string | string[] | undefined): Promise<string | undefined> {
    if (typeof pass !== 'string') return undefined
    return (await jwtVerify(pass, this.#key, { algorithms: ['HS256'] }).catch(() => undefined))?.payload.sub
  }

  async #holderOf(key: string, client: string): Promise<string | Problem | undefined> {
    // The exchange counts a bad key against an address, which should not be the seller's.
    const headers = { authorization: `Bearer ${key}`, 'x-forwarded-for': client }
    const voucher = await this.#get('vouchers/current', voucherSchema, headers)
    if (!voucher) return new Problem(401, 'unknown_key', 'The key is unknown, expired or revoked. Get a new one.')
    return (await this.#isGoodHere(voucher)) ? voucher.holder : undefined
  }

  /** A key for another seller's service is known to that seller, and so proves nothing here. */
  async #isGoodHere({ offer, services, agent: only }: z.output<typeof voucherSchema>): Promise<boolean> {
    const { agentId, planId } = this.#terms
    if (only !== undefined && only !== agentId) return false
    if (planId !== undefined) return offer === planId
    const agent = await this.#get(`agents/${encodeURIComponent(agentId)}`, agentSchema)
    return agent ? agent.plans.includes(offer) : (services?.includes(agentId) ?? true)
  }

  /** Yields nothing if the exchange refuses. */
  async #get<Value>(route: string, schema: z.ZodType<Value>, headers = {}): Promise<Value | undefined> {
    const options = { headers, redirect: 'error', signal: AbortSignal.timeout(10_000) } as const
    const response = await fetch(new URL(`/scrip/v1/${route}`, this.#exchange), options).catch(() => undefined)
    const value = schema.safeParse(await response?.json().catch(() => undefined)).data
    if (!response || response.status >= 500 || (response.ok && !value)) throw exchangeUnavailable()
    return value
  }
}
