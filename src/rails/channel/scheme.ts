import { splitSignature } from '../../chain/curve.js'
import type { ChainAsset } from '../../config/config.js'
import type { Channel, ChannelEvidence, ChannelTerms, SignedTotal } from '../../ledger/channel.js'
import { channelReason, totalTaken } from '../../ledger/channel-refusals.js'
import { channelClaim, depositMethod } from '../../ledger/channel-steps.js'
import type { NamedChannel } from '../../ledger/channels.js'
import { forever } from '../../ledger/uses.js'
import { type Address, sameAccount, toAddress } from '../../values/address.js'
import type { Network, Price } from '../../values/network.js'
import { Problem } from '../../values/problem.js'
import { unavailable } from '../evm/erc20.js'
import type { Station } from '../evm/station.js'
import type { Quote, Settler, Tender, Verified } from '../rail.js'
import type { Json, Scheme, SchemePayment } from '../x402/scheme.js'
import { type Digests, joinSignature } from './contract.js'
import { verifyDeposit } from './deposit.js'
import type { Keeper } from './keeper.js'
import { decodeChannelPayload, type OfferedDeposit } from './payload.js'
import { refundChannel } from './refund.js'
import { readStanding } from './standing.js'

interface SchemeParts {
  readonly station: Station
  readonly digests: Digests
  readonly keeper: Keeper
  readonly asset: ChainAsset
  readonly authorizer: Address
  /** In milliseconds. */
  readonly withdrawDelay: number
  readonly minDeposit: bigint
  readonly settlers: { readonly call: Settler; readonly deposit: Settler }
}

interface Draw extends SignedTotal {
  readonly named: NamedChannel
  readonly rail: string
  readonly payer: Address
  readonly deposit: OfferedDeposit | undefined
}

/** x402's `batch-settlement` scheme in one token. */
export class ChannelScheme implements Scheme {
  readonly name = 'batch-settlement'
  readonly network: Network
  readonly #parts: SchemeParts

  constructor(parts: SchemeParts) {
    this.network = parts.station.chain.config.network
    this.#parts = parts
  }

  terms(price: Price, refusal?: Problem): Json | undefined {
    const { asset, authorizer, withdrawDelay, minDeposit } = this.#parts
    if (price.asset !== asset.address) return undefined
    const { network, asset: token, ...correction } = (refusal?.extra.channel ?? {}) as Json
    return {
      ...{ name: asset.name, version: asset.version, receiverAuthorizer: authorizer },
      ...{ withdrawDelay: Math.ceil(withdrawDelay / 1000), minDeposit: String(minDeposit) },
      ...(asset.transfer === 'permit2' && { assetTransferMethod: 'permit2' }),
      ...(network === this.network && sameAccount(String(token), asset.address) && correction),
    }
  }

  takes(_payload: Json, price: Price): boolean {
    return price.asset === this.#parts.asset.address
  }

  async open({ rail, payload }: SchemePayment, price: Price, quote: Quote): Promise<Tender> {
    const { station, digests } = this.#parts
    const decoded = decodeChannelPayload(payload)
    const { channelConfig: terms, voucher } = decoded
    const { channelId: id, maxClaimableAmount: total } = voucher
    if (digests.id(terms) !== id) {
      const detail = `channelId is not the hash of channelConfig on ${this.network}. Send ${digests.id(terms)}.`
      throw new Problem(402, 'wrong_channel', detail, channelReason('channel_id_mismatch'))
    }
    const parts = splitSignature(voucher.signature)
    if (!parts || (await station.chain.curve.recover(digests.total(id, total), parts)) !== terms.payerAuthorizer) {
      const detail =
        "The total is not signed by the channel's payerAuthorizer, in 65 bytes with a low s. Name a key there, not a contract or zero, and sign with it."
      throw new Problem(402, 'invalid_signature', detail, channelReason('voucher_signature'))
    }
    const named = { id, network: this.network, terms }
    // Anyone can fund a channel that names any `payer`, so the buyer is the key that signed.
    const payer = toAddress(terms.payerAuthorizer)
    const deposit = decoded.type === 'deposit' ? decoded.deposit : undefined
    const draw = { named, rail, payer, total, signature: joinSignature(parts), deposit }
    const verify = () => this.#verify(draw, price, quote)
    if (decoded.type !== 'refund') return { payer, verify }
    const errand = async () => {
      this.#checkParties(terms, price)
      return refundChannel(this.#parts, named, total, decoded.amount)
    }
    return { payer, errand, verify: () => Promise.reject(notAPayment()) }
  }

  async #verify(draw: Draw, price: Price, { workTime }: Quote): Promise<Verified> {
    const { withdrawDelay, settlers } = this.#parts
    const { named, rail, payer, total, signature } = draw
    this.#checkParties(named.terms, price)
    const delay = named.terms.withdrawDelay * 1000
    // A quarter of the delay may pass before a withdrawal is seen, and a quarter is left for the claim.
    if (delay < withdrawDelay || delay < 2 * workTime) {
      const detail = `The channel's withdrawDelay is too short. Open one with ${Math.ceil(Math.max(withdrawDelay, 2 * workTime) / 1000)} seconds or more.`
      throw new Problem(402, 'wrong_channel', detail, channelReason('withdraw_delay_mismatch'))
    }
    const claim = channelClaim(named.id, total, price.amount)
    const deposit = draw.deposit && (await this.#verifyDeposit(named, draw.deposit, claim))
    const channel = await this.#channel(draw, price.amount, delay / 4)
    const evidence: ChannelEvidence = { total: String(total), signature, ...(deposit && { deposit }) }
    const settler = deposit ? settlers.deposit : settlers.call
    const { meter, ...terms } = price
    return {
      claim: {
        ...{ ...terms, claim, rail, payer, method: deposit ? depositMethod : settler.method },
        ...{ evidence: JSON.stringify(evidence), expiresAt: forever },
        funds: { balance: undefined, block: channel.asOf },
        channel: { id: named.id, wallet: named.terms.payer },
      },
      settler,
      // After a free call the client would sign the same total again, which cannot be told from a replay.
      meter: meter && { ...meter, min: meter.min > 0n ? meter.min : 1n },
    }
  }

  #checkParties({ receiver, receiverAuthorizer, token }: ChannelTerms, price: Price): void {
    const wrong = (member: string, right: string, reason: string) =>
      new Problem(
        402,
        'wrong_channel',
        `The channel has another ${member}. Open one with ${right}.`,
        channelReason(reason),
      )
    const { authorizer } = this.#parts
    if (!sameAccount(receiver, price.payTo)) throw wrong('receiver', price.payTo, 'receiver_mismatch')
    if (!sameAccount(token, price.asset)) throw wrong('token', price.asset, 'token_mismatch')
    if (!sameAccount(receiverAuthorizer, authorizer)) {
      throw wrong('receiverAuthorizer', authorizer, 'receiver_authorizer_mismatch')
    }
  }

  /** A deposit may look spent or unaffordable just because we are sending it, or have. */
  async #verifyDeposit(named: NamedChannel, offered: OfferedDeposit, claim: string) {
    const { ledger } = this.#parts.station
    return verifyDeposit(this.#parts, named, offered).catch(async (error) => {
      if (!(error instanceof Problem) || ![402, 412].includes(error.status)) unavailable(error)
      const [state, channel] = await Promise.all([ledger.payments.claimState(claim), ledger.channels.get(named.id)])
      throw state && channel ? totalTaken(channel, state) : error
    })
  }

  /** The chain is asked only about a channel that is new, looks short, or has not been seen for `trustFor`. */
  async #channel({ named, total, deposit }: Draw, price: bigint, trustFor: number): Promise<Channel> {
    const { ledger, chain, now } = this.#parts.station
    const known = await ledger.channels.get(named.id)
    const checkedAt = now()
    const trusted = (channel: Channel) => checkedAt - channel.checkedAt < trustFor
    const covers = ({ balance, withdrawing, charged }: Channel) =>
      total <= balance - withdrawing && charged + price <= balance - withdrawing
    if (known && !deposit && trusted(known) && covers(known)) return known
    const standing = await readStanding(chain, named.id)
    if (!known && !deposit && standing.balance === 0n) {
      const detail = 'The channel has no deposit. Send one with the payment.'
      throw new Problem(402, 'channel_not_found', detail, channelReason('channel_not_found'))
    }
    const channel = await ledger.channels.observe({ ...named, standing, checkedAt })
    return trusted(channel) ? channel : unavailable(new RangeError('the node is behind'))
  }
}

function notAPayment(): Problem {
  return new Problem(400, 'malformed_payment', 'A refund request pays for nothing. Send a deposit or a voucher.')
}
