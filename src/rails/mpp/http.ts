import { formatUnits } from 'viem/utils'
import type { PaymentProof } from '../../rights/proof.js'
import { isDollarCoin } from '../../values/money.js'
import type { Challenge, HeaderMap, PaymentReceipt, Quote, Rail, Tender } from '../rail.js'
import type { EncodedChallenge } from './challenge.js'
import type { Charges } from './charges.js'
import { credentialReader } from './credential.js'
import { railName } from './method.js'

/** MPP in HTTP's headers. A transport that carries it as JSON uses `charges`, and `proofOf` for a credential. */
export class MppRail implements Rail {
  readonly name = railName
  readonly requestHeaders = []
  readonly responseHeaders = ['payment-receipt']
  readonly authScheme = 'Payment'

  constructor(readonly charges: Charges) {}

  /** Other schemes may share the header, after commas. */
  read({ authorization }: HeaderMap): PaymentProof | undefined {
    if (typeof authorization !== 'string' || !/payment/i.test(authorization)) return undefined
    const own = authorization.split(',').find((part) => /^payment(\s|$)/i.test(part.trim()))
    return own === undefined ? undefined : proof(own.trim().slice(this.authScheme.length).trim())
  }

  proofOf(credential: unknown): PaymentProof {
    return proof(encode(credential ?? null))
  }

  async open({ credential }: PaymentProof, quote: Quote): Promise<Tender> {
    return this.charges.open(credentialReader.base64Json(credential), quote)
  }

  challenge(quote: Quote): Challenge {
    const issued = this.charges.issue(quote)
    const [first] = issued
    if (!first) return {}
    const { price, token } = first
    const values = issued.map(({ challenge }) => headerOf(challenge))
    const mpp = {
      www_authenticate: values[0],
      amount: formatUnits(price.amount, token.decimals),
      currency: isDollarCoin(token.symbol) ? 'USD' : token.symbol,
      recipient: price.payTo,
    }
    return { headers: { 'www-authenticate': values }, methods: { mpp } }
  }

  receipt(receipt: PaymentReceipt): Record<string, string> {
    return { 'payment-receipt': encode(this.charges.receipt(receipt)) }
  }
}

/** No member can hold a quote or a backslash, so nothing is escaped. */
function headerOf({ id, realm, method, intent, request, expires, opaque }: EncodedChallenge): string {
  return `Payment id="${id}", realm="${realm}", method="${method}", intent="${intent}", request="${request}", expires="${expires}", opaque="${opaque}"`
}

function proof(credential: string): PaymentProof {
  return { kind: 'payment', rail: railName, credential }
}

function encode(json: unknown): string {
  return Buffer.from(JSON.stringify(json)).toString('base64url')
}
