import { createHmac, randomBytes, timingSafeEqual } from 'node:crypto'
import type { Clock } from '../../values/clock.js'
import type { Quote } from '../rail.js'
import type { SignInProof } from './proof.js'
import { refused } from './refusal.js'

const lifetime = 300_000
const saltLength = 12

type Request = Pick<Quote, 'method' | 'url'>

/** The fields of the message that a wallet signs. */
export interface Invitation {
  readonly domain: string
  readonly uri: string
  readonly version: string
  readonly statement: string
  readonly nonce: string
  readonly issuedAt: string
  readonly expirationTime: string
}

/** Challenges to sign in. None is stored: a nonce ends in a tag over its request and its time. */
export class Invitations {
  constructor(
    private readonly key: Buffer,
    private readonly now: Clock,
  ) {}

  issue(request: Request): Invitation {
    return this.#make(request, this.now(), randomBytes(saltLength / 2).toString('hex'))
  }

  /** The invitation that a proof answers, made anew, so that nothing else a buyer sent enters the message. */
  answeredBy({ domain, uri, nonce, issuedAt }: SignInProof, request: Request): Invitation {
    const time = Date.parse(issuedAt)
    if (Number.isNaN(time) || time > this.now() + lifetime) {
      throw refused('issued_at', "The sign-in's issuedAt is not that of a challenge. Sign the fresh one.")
    }
    const own = this.#make(request, time, nonce.slice(0, saltLength))
    if (domain !== own.domain) {
      throw refused('domain_mismatch', `The sign-in is not for the domain ${own.domain}. Sign the fresh challenge.`)
    }
    if (uri !== own.uri) throw refused('uri_mismatch', 'The sign-in is for another URL. Sign the fresh challenge.')
    if (!/^[\da-f]{32}$/.test(nonce) || !timingSafeEqual(Buffer.from(nonce), Buffer.from(own.nonce))) {
      throw refused('nonce', "The sign-in's nonce was not issued for this request. Sign the fresh challenge.")
    }
    if (this.now() >= time + lifetime) {
      throw refused('expired', 'The challenge is more than five minutes old. Sign the fresh one.')
    }
    return own
  }

  #make({ method, url }: Request, time: number, salt: string): Invitation {
    const tag = createHmac('sha256', this.key).update(`${salt} ${time} ${method} ${url}`).digest('hex')
    const { host, origin } = new URL(url)
    return {
      domain: host,
      uri: origin + escaped(url.slice(url.indexOf('/', 'https://'.length))),
      version: '1',
      statement: 'Sign in to have what you paid for again. This costs nothing.',
      nonce: (salt + tag).slice(0, 32),
      issuedAt: new Date(time).toISOString(),
      expirationTime: new Date(time + lifetime).toISOString(),
    }
  }
}

/** Clients send characters such as `[` and `|` as they are, but wallets sign only a URI that keeps to RFC 3986. */
function escaped(target: string): string {
  return target.replace(/%(?![\da-f]{2})|[^\w%.~!$&'()*+,;=:@/?-]/giu, encodeURIComponent)
}
