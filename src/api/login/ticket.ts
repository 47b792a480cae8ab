import { randomUUID } from 'node:crypto'
import type { Exchange } from '../../exchange/exchange.js'
import { decrypt, encrypt } from '../../exchange/seal.js'
import type { GrantTerms } from '../../ledger/oauth.js'
import type { Address } from '../../values/address.js'
import { Problem } from '../../values/problem.js'

export interface ClientRequest
  extends Pick<GrantTerms, 'client' | 'redirectUri' | 'codeChallenge' | 'resource' | 'agent'> {
  readonly kind: 'client'
  readonly name: string
  readonly state?: string | undefined
}

export interface SiteRequest {
  readonly kind: 'site'
  readonly returnUrl: string
  readonly state?: string | undefined
}

/** What a page showed, sealed into it, so that any node can go on with the sign-in and no cookie is needed. */
export interface Ticket {
  readonly id: string
  readonly expiresAt: number
  readonly request: ClientRequest | SiteRequest
  /** The wallet that has signed in, for this request alone. */
  readonly wallet?: Address | undefined
}

const lifetime = 15 * 60_000
const purpose = 'login tickets'

export function sealTicket({ seal, now }: Exchange, request: Ticket['request'], wallet?: Address): string {
  const ticket: Ticket = { id: randomUUID(), expiresAt: now() + lifetime, request, wallet }
  return encrypt(seal.derive(purpose), JSON.stringify(ticket)).toString('base64url')
}

export function openTicket({ seal, now }: Exchange, sealed: string): Ticket {
  const plain = decrypt(seal.derive(purpose), Buffer.from(sealed, 'base64url'))
  const ticket: Ticket | undefined = plain && JSON.parse(plain.toString())
  if (ticket && now() < ticket.expiresAt) return ticket
  throw expired()
}

/** One signature allows one consent. */
export async function useTicket({ ledger }: Exchange, { id, expiresAt }: Ticket): Promise<void> {
  if (!(await ledger.claimOnce({ id: `login/${id}`, until: expiresAt }))) throw expired()
}

function expired(): Problem {
  return new Problem(400, 'login_expired', 'This page has expired or has been used. Reload it, and sign in again.')
}
