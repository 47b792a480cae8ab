import {
  buildSIWxSchema,
  createSIWxMessage,
  SIGN_IN_WITH_X,
  verifySIWxSignature,
} from '@x402/extensions/sign-in-with-x'
import { tokensOf } from '../../config/config.js'
import { holdExpired } from '../../ledger/holds.js'
import { type Purchase, purchaseOf } from '../../ledger/sign-ins.js'
import { type Account, toAddress } from '../../values/address.js'
import type { Network } from '../../values/network.js'
import type { Provision, RailParts } from '../provision.js'
import type { Rail, Settler, Verified } from '../rail.js'
import type { Extension } from '../x402/scheme.js'
import { type Invitation, Invitations } from './invitations.js'
import { decodeProof, type SignInProof } from './proof.js'
import { refused } from './refusal.js'
import { walletApproves } from './wallet.js'

/** The rail's name, and the `method` of its payments. Each is of 0, and its evidence is the id of the real one. */
const name = 'sign-in'

/** Clients echo the challenge inside their payment, which has to fit the limit on headers. */
const longestUri = 2048

/** A sign-in is a payment of nothing that claims its challenge's nonce, so it takes the one path and is good once. */
export function signIn({ config, ledger, stations, derive, now }: RailParts): Provision {
  const invitations = new Invitations(derive('sign-in'), now)
  const schema = buildSIWxSchema()

  /** One commit books it, so a crash leaves nothing to follow. */
  const settlerOn = (network: Network): Settler => ({
    network,
    method: name,
    timeout: 30_000,
    async settle({ id, fromBlock }) {
      const receipt = await ledger.payments.settle({ id, block: fromBlock })
      if (!receipt) throw holdExpired()
      return receipt
    },
  })

  async function isSigned(
    proof: SignInProof,
    invitation: Invitation,
    address: Account,
    purchase: () => Promise<Purchase | undefined>,
  ): Promise<boolean> {
    const signed = { ...proof, ...invitation, address }
    // The library throws on a message that no wallet would sign.
    const verdict = await verifySIWxSignature(signed).catch(() => undefined)
    if (!verdict || verdict.isValid || proof.type !== 'eip191') return verdict?.isValid ?? false
    // On any other network than the one where it paid, a contract at this address may be someone else's.
    const network = (await purchase())?.network
    const station = stations.find(({ chain }) => chain.config.network === network)
    return station ? walletApproves(station, address, createSIWxMessage(signed, address), proof.signature) : false
  }

  function claimOn({ nonce, expirationTime }: Invitation, payer: Account, purchase: Purchase): Verified {
    const { id: evidence, block, ...token } = purchase
    const terms = { ...token, payer, amount: 0n, funds: { balance: undefined, block } }
    const expiresAt = Date.parse(expirationTime)
    return {
      claim: { ...terms, claim: `${name}/${nonce}`, rail: name, method: name, evidence, expiresAt },
      settler: settlerOn(purchase.network),
    }
  }

  const rail: Rail = {
    name,
    requestHeaders: [SIGN_IN_WITH_X],
    responseHeaders: [],

    read(headers) {
      const credential = headers[SIGN_IN_WITH_X]
      return typeof credential === 'string' ? { kind: 'payment', rail: name, credential } : undefined
    },

    async open({ credential }, quote) {
      if (!quote.signIn) throw refused('not_offered', 'This route takes no sign-in. Pay one of the listed prices.')
      const { resource, duration } = quote.signIn
      const proof = decodeProof(credential)
      const invitation = invitations.answeredBy(proof, quote)
      const payer = proof.type === 'eip191' ? toAddress(proof.address) : proof.address
      const purchase = () => purchaseOf(ledger.store, resource, payer, now() - duration)
      if (!(await isSigned(proof, invitation, payer, purchase))) {
        throw refused('signature', `The sign-in is not signed by ${payer}. Sign all of the fresh challenge, or pay.`)
      }
      return {
        payer,
        async verify() {
          const found = await purchase()
          if (found) return claimOn(invitation, payer, found)
          throw refused('not_paid', `${payer} has no recent payment for this URL. Pay one of the listed prices.`)
        },
      }
    },

    challenge: () => ({}),
    receipt: () => ({}),
  }

  const extension: Extension = {
    challenge(quote) {
      const info = quote.signIn && invitations.issue(quote)
      if (!info || info.uri.length > longestUri) return undefined
      const supportedChains = networksOf(quote.prices).map((chainId) => ({
        chainId,
        type: chainId.startsWith('solana:') ? 'ed25519' : 'eip191',
      }))
      return { [SIGN_IN_WITH_X]: { info, supportedChains, schema } }
    },
  }

  return { rails: [rail], extensions: [extension], settlers: networksOf(tokensOf(config)).map(settlerOn) }
}

function networksOf(priced: readonly { readonly network: Network }[]): Network[] {
  return [...new Set(priced.map(({ network }) => network))]
}
