import { z } from 'zod'
import { receiptOf } from '../../chain/logs.js'
import { type Address, type Hex, toAddress } from '../../values/address.js'
import { Problem } from '../../values/problem.js'
import { unavailable } from '../evm/erc20.js'
import type { Station } from '../evm/station.js'
import { explain } from '../evm/terms.js'
import { bytes, bytes32 } from '../fields.js'
import { credentialReader } from '../mpp/credential.js'
import type { MppMethod, MppPayment } from '../mpp/method.js'
import { following, type Provision } from '../provision.js'
import type { Settler, Tender } from '../rail.js'
import { transferPending } from '../transfer/mined.js'
import { method, transfersIn } from './evidence.js'
import { claimOf, memoCheck } from './memo.js'
import { tempoSettler } from './settler.js'
import { readTransaction } from './transaction.js'
import { notPaid, verifySent, verifySigned } from './verify.js'

const payloadSchema = z.discriminatedUnion(
  'type',
  [
    z.object({ type: z.literal('transaction'), signature: bytes }),
    z.object({ type: z.literal('hash'), hash: bytes32 }),
  ],
  'must be "transaction" or "hash"',
)

interface Site {
  readonly station: Station
  readonly settler: Settler
}

/** MPP's `tempo` method, on stations whose tokens are Tempo's. */
export async function openTempo(stations: readonly Station[]): Promise<{ method: MppMethod; provision: Provision }> {
  const sites = stations.map((station) => ({ station, settler: tempoSettler(station) }))
  const siteOn = (network: string) => sites.find(({ settler }) => settler.network === network)
  const tempo: MppMethod = {
    name: method,
    details: ({ network }) => siteOn(network) && { supportedModes: ['pull', 'push'] },
    async open(payment) {
      const { network } = payment.price
      const site = siteOn(network)
      if (!site) throw new Problem(402, 'wrong_network', `${network} is no longer taken. Pay a fresh challenge.`)
      const payload = credentialReader.parse(payloadSchema, payment.payload, 'payload')
      return payload.type === 'hash'
        ? openHash(site, payment, payload.hash)
        : openSigned(site, payment, payload.signature)
    },
  }
  return { method: tempo, provision: await following(sites.map(({ settler }) => settler)) }
}

function openSigned({ station, settler }: Site, payment: MppPayment, raw: Hex): Tender {
  const signed = readTransaction(raw, payment.price)
  const { payer, memo } = signed
  if (!memoCheck(station.chain.curve, payment)(memo)) throw notPaid(payment.price)
  const verify = () =>
    verifySigned(station, payment, signed)
      .then((found) => ({ ...found, settler }))
      .catch((error) => explain(station.ledger, claimOf(payment.price, payer, memo), error))
      .catch(unavailable)
  return { payer, verify }
}

/** Anyone can name a hash and a payer, but the memo does not give its challenge away. */
async function openHash({ station, settler }: Site, payment: MppPayment, hash: Hex): Promise<Tender> {
  const payer = toAddress(namedPayer(payment) ?? (await payerOnChain(station, payment, hash).catch(unavailable)))
  const verify = () => verifySent(station, payment, hash, payer).then((found) => ({ ...found, settler }), unavailable)
  return { payer, scope: `tempo/${payment.id}/${payer}`, verify }
}

function namedPayer({ source, price }: MppPayment): string | undefined {
  if (source === undefined) return undefined
  const [, network, payer] = /^did:pkh:(eip155:\d+):(0x[\da-fA-F]{40})$/.exec(source) ?? []
  if (network === price.network) return payer
  throw credentialReader.malformed(`source: must be did:pkh:${price.network}: and the payer's address`)
}

async function payerOnChain({ chain }: Station, payment: MppPayment, hash: Hex): Promise<Address> {
  const receipt = await receiptOf(chain.rpc, hash)
  if (!receipt) throw transferPending(chain)
  const isBound = memoCheck(chain.curve, payment)
  const transfer = transfersIn(receipt.logs, payment.price).find(({ memo }) => isBound(memo))
  if (!transfer) throw notPaid(payment.price)
  return transfer.payer
}
