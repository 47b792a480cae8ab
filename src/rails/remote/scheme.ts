import { type Curve, splitSignature } from '../../chain/curve.js'
import type { EventLog } from '../../chain/logs.js'
import type { RemoteChainConfig } from '../../config/config.js'
import { type Address, toAddress } from '../../values/address.js'
import type { Asset, Price } from '../../values/network.js'
import { claimOf, digester, expiryOf, paidIn } from '../eip3009/authorization.js'
import { decodeExact } from '../eip3009/payload.js'
import { scopeOf } from '../evm/signatures.js'
import { checkTerms, checkWindow, explain } from '../evm/terms.js'
import type { RailParts } from '../provision.js'
import { lifetimeOf, type Settler, type Verified } from '../rail.js'
import type { Scheme } from '../x402/scheme.js'
import type { FacilitatorClient } from './client.js'
import { type Evidence, method } from './pursuit.js'
import { refusalFor } from './refusals.js'

interface Parts extends Pick<RailParts, 'ledger' | 'now'> {
  readonly chain: RemoteChainConfig
  readonly client: FacilitatorClient
  readonly settler: Settler
  readonly curve: Curve
}

/** Later than any payment that was settled, which the facilitator's word on a balance already reflects. */
const latestBlock = Number.MAX_SAFE_INTEGER

/** `exact` by EIP-3009 with no node: the claim and the terms are checked here, and the chain by a facilitator. */
export function remoteScheme({ chain, client, settler, curve, ledger, now }: Parts, token: Asset): Scheme {
  const { network } = chain
  const extra = { name: token.name, version: token.version }
  const digest = digester(curve, token, chain.chainId)
  const isOurs = ({ asset }: Price) => asset === token.address

  return {
    name: 'exact',
    network,
    terms: (price) => (isOurs(price) ? extra : undefined),
    takes: (payload, price) => isOurs(price) && !('permit2Authorization' in payload),

    async open({ rail, payload }, price, quote) {
      const { authorization, signature } = decodeExact(payload)
      const split = splitSignature(signature)
      const byKey = split !== undefined && (await curve.recover(digest(authorization), split)) === authorization.from
      const payer = toAddress(authorization.from)
      const claim = claimOf(price, authorization)
      const { asset, amount, payTo } = price
      const accepted = { scheme: 'exact', network, asset, amount, payTo, maxTimeoutSeconds: lifetimeOf(quote), extra }
      const signed = { signature, authorization: { ...authorization, from: payer, to: toAddress(authorization.to) } }
      const paymentPayload = { x402Version: 2, accepted, payload: signed }
      const request = JSON.stringify(
        { x402Version: 2, paymentPayload, paymentRequirements: accepted },
        (_name, value) => (typeof value === 'bigint' ? String(value) : value),
      )

      async function confirm(): Promise<void> {
        const { isValid, invalidReason } = await client.verify(request)
        if (!isValid) throw refusalFor(invalidReason ?? 'invalid_payment')
      }

      async function verify(): Promise<Verified> {
        checkTerms(authorization, price)
        checkWindow(authorization, Math.floor(now() / 1000), false)
        // Or a stranger could take the payer's turn, and claim their nonces.
        if (!byKey) await confirm()
        const expiresAt = expiryOf(authorization)
        const evidence = JSON.stringify({ request, expiresAt } satisfies Evidence)
        const funds = { balance: amount, block: latestBlock }
        return { claim: { ...price, claim, rail, method, payer, evidence, expiresAt, funds }, settler, confirm }
      }

      const scope = byKey ? undefined : scopeOf(claim, signature)
      return { payer, scope, verify: () => verify().catch((error) => explain(ledger, claim, error)) }
    },
  }
}

/** Whether a transaction's logs show a payment that a facilitator said it had settled. */
export function paidThrough(logs: readonly EventLog[], { asset, evidence }: { asset: Address; evidence: string }) {
  const { request }: Evidence = JSON.parse(evidence)
  return paidIn(logs, asset, decodeExact(JSON.parse(request).paymentPayload.payload).authorization)
}
