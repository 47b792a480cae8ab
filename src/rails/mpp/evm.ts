import { z } from 'zod'
import { type Curve, hexOf } from '../../chain/curve.js'
import type { Ledger } from '../../ledger/ledger.js'
import type { Price } from '../../values/network.js'
import { Problem } from '../../values/problem.js'
import { claimOf } from '../eip3009/authorization.js'
import { authorizationFields } from '../eip3009/payload.js'
import { explain } from '../evm/terms.js'
import { bytes } from '../fields.js'
import type { Schemes } from '../x402/schemes.js'
import { credentialReader } from './credential.js'
import { type MppMethod, railName } from './method.js'

const payloadSchema = z.object({
  type: z.literal('authorization', 'must be "authorization"'),
  ...authorizationFields,
  signature: bytes,
})

/** MPP's `evm` method. Its EIP-3009 authorization is that of x402's `exact` scheme, which does all the rest. */
export function evmMethod(schemes: Schemes, ledger: Ledger, { keccak }: Pick<Curve, 'keccak'>): MppMethod {
  const takesAuthorizations = (price: Price) =>
    schemes
      .accepts({ prices: [price], workTime: 0 })
      .some(({ scheme, extra }) => scheme === 'exact' && (extra.assetTransferMethod ?? 'eip3009') === 'eip3009')

  return {
    name: 'evm',
    details: (price) => (takesAuthorizations(price) ? { credentialTypes: ['authorization'] } : undefined),

    async open({ id, realm, price, payload: json, check }, quote) {
      const { type: _type, signature, ...terms } = credentialReader.parse(payloadSchema, json, 'payload')
      // The first form is mppx's, and the second the specification's.
      if (![JSON.stringify([id, realm]), id + realm].some((text) => hexOf(keccak(Buffer.from(text))) === terms.nonce)) {
        const detail =
          'The authorization is not for this challenge. Sign one whose nonce is keccak256 of its id and realm.'
        throw new Problem(402, 'wrong_nonce', detail)
      }
      const authorization = Object.fromEntries(Object.entries(terms).map(([name, value]) => [name, String(value)]))
      const payment = { rail: railName, scheme: 'exact', payload: { authorization, signature }, extensions: {} }
      const tender = await schemes.open(payment, price, quote)
      return {
        payer: tender.payer,
        scope: tender.scope,
        async verify() {
          try {
            check('promised')
          } catch (error) {
            await explain(ledger, claimOf(price, terms), error)
          }
          return tender.verify()
        },
      }
    },
  }
}
