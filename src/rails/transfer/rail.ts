import { hash } from 'node:crypto'
import { formatUnits, hashMessage } from 'viem/utils'
import { splitSignature } from '../../chain/curve.js'
import type { PaymentProof } from '../../rights/proof.js'
import { toAddress } from '../../values/address.js'
import { within } from '../../values/clock.js'
import { isEvm } from '../../values/network.js'
import { messageOf, Problem } from '../../values/problem.js'
import { unavailable } from '../evm/erc20.js'
import type { Station } from '../evm/station.js'
import { explain } from '../evm/terms.js'
import { checkListed, routeName } from '../mpp/binding.js'
import type { RailParts } from '../provision.js'
import {
  type Challenge,
  type HeaderMap,
  lifetimeOf,
  type PaymentReceipt,
  type Quote,
  type Rail,
  type Tender,
} from '../rail.js'
import { v1NameOf } from '../x402/x402-v1.js'
import { amountFor } from './amounts.js'
import { method } from './evidence.js'
import { Nonces } from './nonce.js'
import { decodeProof, statementOf, type TransferProof } from './proof.js'
import { claimOf, signatureRequired, verifyTransfer } from './verify.js'

/** The other rails' challenges wait no longer than this for ours. */
const longestChallenge = 2000

/** The buyer transfers the token, and then shows the transaction. */
export class TransferRail implements Rail {
  readonly name = method
  readonly requestHeaders = ['x-payment-proof']
  readonly responseHeaders = ['x-payment-receipt']
  readonly #parts: RailParts
  readonly #nonces: Nonces

  constructor(parts: RailParts) {
    this.#parts = parts
    this.#nonces = new Nonces(parts.derive('transfer'))
  }

  read(headers: HeaderMap): PaymentProof | undefined {
    const credential = headers['x-payment-proof']
    return typeof credential === 'string' ? { kind: 'payment', rail: this.name, credential } : undefined
  }

  async open({ credential }: PaymentProof, quote: Quote): Promise<Tender> {
    const proof = decodeProof(credential)
    const asked = this.#nonces.read(proof.nonce)
    const station = this.#stationOn(asked.network)
    if (!station) throw new Problem(402, 'wrong_network', `${asked.network} is no longer taken. Pay a fresh challenge.`)
    const signed = await isSigned(station, proof)
    if (!signed && !asked.unique) throw signatureRequired("This challenge's amount is not unique.")
    const payer = toAddress(proof.payer)
    const verify = async () => {
      checkListed(quote, asked.route, { ...asked, amount: BigInt(asked.price) }, 'sent')
      return verifyTransfer(station, asked, { hash: proof.tx_hash, payer, signed })
    }
    return {
      payer,
      // Anyone can name a payer and a hash, but only the challenge's own buyer has its nonce.
      scope: signed ? undefined : `transfer/${hash('sha256', proof.nonce, 'base64url')}/${payer}`,
      verify: () =>
        verify()
          .catch((error) => explain(station.ledger, claimOf(asked, proof.tx_hash), error))
          .catch(unavailable),
    }
  }

  /** With no node or no ledger, this rail is left out and the others are still offered. */
  async challenge(quote: Quote): Promise<Challenge> {
    const x402 = await within(longestChallenge, this.#ask(quote)).catch((error) => {
      this.#parts.log.debug({ error: messageOf(error) }, 'a plain transfer was not offered')
    })
    return x402 ? { methods: { x402 } } : {}
  }

  receipt({ payment: { network, payer, amount, transaction } }: PaymentReceipt): Record<string, string> {
    return { 'x-payment-receipt': JSON.stringify({ tx_hash: transaction, network, payer, units: amount }) }
  }

  /** The document has room for one price, so it is the first that can be paid this way. */
  async #ask(quote: Quote): Promise<object | undefined> {
    const { config, ledger, now } = this.#parts
    for (const price of quote.prices.filter(isEvm)) {
      const { network, asset, payTo } = price
      const chain = this.#stationOn(network)?.chain
      const token = chain?.config.assets.find(({ address }) => address === asset)
      if (!chain || !token || token.transfer === 'tempo') continue
      const { block: head } = await chain.reader.latest([])
      const issuedAt = now()
      const expiresAt = issuedAt + 1000 * lifetimeOf(quote)
      const { amount, unique } = await amountFor(ledger, price, config.rails.transferSurcharge, expiresAt)
      const terms = { network, asset, payTo, price: String(price.amount), amount: String(amount), unique }
      const nonce = this.#nonces.write({ ...terms, route: routeName(quote), head, issuedAt, expiresAt })
      return {
        network: v1NameOf(network) ?? network,
        chain_id: chain.config.chainId,
        token: token.symbol,
        asset,
        amount: formatUnits(amount, token.decimals),
        units: String(amount),
        recipient: payTo,
        nonce,
        expires: Math.floor(expiresAt / 1000),
        signature_required: !unique,
        sign: statementOf('{tx_hash}', nonce),
      }
    }
    return undefined
  }

  #stationOn(network: string): Station | undefined {
    return this.#parts.stations.find(({ chain }) => chain.config.network === network)
  }
}

/** False when the proof has no signature. Throws when it has a wrong one. */
async function isSigned({ chain }: Station, { tx_hash, nonce, payer, signature }: TransferProof): Promise<boolean> {
  if (!signature) return false
  const parts = splitSignature(signature)
  const digest = hashMessage(statementOf(tx_hash, nonce), 'bytes')
  if (parts && (await chain.curve.recover(digest, parts)) === payer) return true
  const detail = `The signature is not the payer's. Do not pay again: sign the challenge's sign text by EIP-191, with the hash in lower case for {tx_hash}.`
  throw new Problem(400, 'invalid_signature', detail)
}
