import { serializeSignature } from 'viem/accounts'
import type { ChainAsset } from '../../config/config.js'
import { shortOf } from '../../ledger/funds.js'
import { type Address, type Hex, toAddress } from '../../values/address.js'
import type { Network, Price } from '../../values/network.js'
import { Problem } from '../../values/problem.js'
import { unavailable } from '../evm/erc20.js'
import { refusal } from '../evm/refusal.js'
import { readSignature, scopeOf, type WalletSignature, walletRefused } from '../evm/signatures.js'
import { simulate } from '../evm/simulate.js'
import type { Station } from '../evm/station.js'
import { explain } from '../evm/terms.js'
import type { Settler, Tender, Verified } from '../rail.js'
import type { Json, Scheme, SchemePayment } from '../x402/scheme.js'
import { permit2Address, type SchemeName } from './contracts.js'
import { type CheckDelivery, checkingFirst } from './delivery.js'
import { callOf, claimPrefix, drawOf, type Evidence, expiryOf } from './draw.js'
import { readStanding } from './funds.js'
import { method } from './order.js'
import { type Approval, type Authorization, decodeApproval, decodePayload, sponsoringKey } from './payload.js'
import { checkApproval, checkApprovalSigner, sponsoring } from './sponsoring.js'
import { checkSigned, checkTime, renamed } from './terms.js'

interface Parts {
  readonly station: Station
  readonly asset: ChainAsset
  readonly settler: Settler
  /** Absent for a token that is taken to deliver what it is told to. */
  readonly checkDelivery: CheckDelivery | undefined
}

interface Signed {
  readonly authorization: Authorization
  readonly signature: Hex
  /** Present when only the payer's contract can judge the signature. */
  readonly wallet: WalletSignature | undefined
  readonly approval: Approval | undefined
}

type Named = Price & { readonly claim: string; readonly rail: string; readonly payer: Address }

/** Verifies one scheme's Permit2 payments in one token. */
export class Permit2Scheme implements Scheme {
  readonly network: Network
  readonly supported: NonNullable<Scheme['supported']>
  readonly ceiling?: (payload: Json) => bigint
  readonly #parts: Parts
  /** The token's EIP-712 domain, in which its permits are signed. */
  readonly #domain: Json | undefined

  constructor(
    readonly name: SchemeName,
    parts: Parts,
  ) {
    const { station, asset } = parts
    const signer = station.signer.address
    this.network = station.chain.config.network
    this.#parts = parts
    this.#domain = asset.name === undefined ? undefined : { name: asset.name, version: asset.version }
    this.supported = {
      signers: [signer],
      ...(name === 'upto' && { extra: { facilitatorAddress: signer } }),
      ...(this.#domain && { extensions: [sponsoringKey] }),
    }
    if (name === 'upto') this.ceiling = (payload) => decodePayload(name, payload).permit2Authorization.permitted.amount
  }

  terms(price: Price): Json | undefined {
    const offered = this.#fits(price) && (this.name === 'upto' || this.#parts.asset.transfer === 'permit2')
    return offered ? { assetTransferMethod: 'permit2', ...this.#domain, ...this.supported.extra } : undefined
  }

  extensions(price: Price): Json | undefined {
    return this.#domain && this.terms(price) && sponsoring
  }

  takes(payload: Json, price: Price): boolean {
    return this.#fits(price) && (this.name === 'upto' || 'permit2Authorization' in payload)
  }

  #fits({ asset, meter }: Price): boolean {
    return asset === this.#parts.asset.address && (this.name === 'exact' || meter !== undefined)
  }

  /** Checks the signature alone, so that a retry is recognised even if the price has changed since. */
  open(payment: SchemePayment, price: Price): Promise<Tender> {
    return this.#open(payment, price).catch(renamed)
  }

  async #open({ rail, payload, extensions }: SchemePayment, price: Price): Promise<Tender> {
    const { station } = this.#parts
    const { permit2Authorization: authorization, signature: sent } = decodePayload(this.name, payload)
    const approval = this.#domain && decodeApproval(extensions)
    const { from, nonce } = authorization
    const { digestOf } = await import('./binding.js')
    const digest = digestOf(this.name, station.chain.config.chainId, authorization)
    const read = await readSignature(station, from, digest, sent)
    if (!read) {
      checkSigned(this.name, authorization, price, station.signer.address)
      const domain = `name "Permit2", no version, network ${this.network}, contract ${permit2Address}`
      const detail = `The signature is not the payer's, in 65 bytes with a low s. Sign in the EIP-712 domain with ${domain}.`
      throw new Problem(402, 'invalid_signature', detail)
    }
    const wallet = 'bytes' in read ? read : undefined
    const signature = 'bytes' in read ? read.bytes : serializeSignature(read)
    const payer = toAddress(from)
    const claim = claimPrefix(this.network, from) + nonce
    const signed = { authorization, signature, wallet, approval }
    const verify = () =>
      this.#verify({ ...price, claim, rail, payer }, signed).catch((error) => this.#refuse(claim, error))
    return { payer, scope: wallet && scopeOf(claim, sent), verify }
  }

  async #verify(named: Named, signed: Signed): Promise<Verified> {
    const { station, asset, settler, checkDelivery } = this.#parts
    const { chain, sender, signer, now } = station
    const { authorization, wallet } = signed
    checkSigned(this.name, authorization, named, signer.address)
    checkTime(this.name, authorization, Math.floor(now() / 1000), false)
    if (wallet?.deploy && this.name === 'upto') {
      const detail = 'The wallet does not exist yet, and an upto payment cannot create it. Deploy it first.'
      throw new Problem(402, 'factory_not_allowed', detail, { reason: 'eip6492_factory_not_allowed' })
    }
    const [{ funds, approval, timestamp }] = await Promise.all([
      readStanding(chain, authorization, signed.approval),
      sender.affordableGas(),
    ])
    const seconds = Math.max(Math.floor(now() / 1000), timestamp)
    checkTime(this.name, authorization, seconds, true)
    if (approval) checkApproval(approval, authorization, seconds)
    if (approval && !wallet) await checkApprovalSigner(station, asset, approval)
    if (funds.balance < named.amount) throw shortOf(named, funds.balance)

    const evidence = JSON.stringify(await this.#evidence({ ...signed, approval }))
    const draw = drawOf({ ...named, asset: asset.address, payTo: authorization.witness.to, evidence })
    const [gas] = await Promise.all([simulate(station, callOf(draw)), checkDelivery?.(draw)])
    const recount = async (claims: readonly string[]) =>
      (await readStanding(chain, authorization, approval, claims)).funds
    if (gas === undefined) {
      // Another of the payer's payments may have been mined since the reading.
      const { balance } = await recount([])
      if (balance < named.amount) throw shortOf(named, balance)
      throw wallet ? walletRefused(station) : refusal('payment_rejected')
    }
    // A wallet can change its mind about a signature at no cost, and a permit has a deadline of its own.
    const deferrable = asset.address === chain.config.asset.address && !wallet && !approval
    const { meter, ...terms } = named
    return {
      claim: { ...terms, method, evidence, expiresAt: expiryOf(draw), funds },
      settler: checkDelivery ? checkingFirst(settler, checkDelivery) : settler,
      meter: this.name === 'upto' ? meter : undefined,
      maxDeferred: deferrable ? chain.config.maxDeferred : undefined,
      recount: (claims) => recount(claims).catch((error) => this.#refuse(named.claim, error)),
    }
  }

  #refuse(claim: string, error: unknown): Promise<never> {
    return explain(this.#parts.station.ledger, claim, error).catch(renamed).catch(unavailable)
  }

  async #evidence({ authorization, signature, wallet, approval }: Signed): Promise<Evidence> {
    const { settleData } = await import('./binding.js')
    const { nonce, permitted, witness, deadline } = authorization
    return {
      scheme: this.name,
      ...{ nonce: String(nonce), ceiling: String(permitted.amount) },
      ...{ validAfter: String(witness.validAfter), deadline: String(deadline) },
      sponsored: approval !== undefined,
      data: settleData(this.name, authorization, signature, approval),
      deploy: wallet?.deploy,
    }
  }
}
