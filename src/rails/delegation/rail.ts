import { randomBytes } from 'node:crypto'
import type { PrivateKeyAccount } from 'viem/accounts'
import { hexOf } from '../../chain/curve.js'
import { type Authority, delegationMethod as method } from '../../ledger/delegation-desk.js'
import { type Delegation, Delegations, refusalOf } from '../../ledger/delegations.js'
import { shortOf } from '../../ledger/funds.js'
import type { PaymentProof } from '../../rights/proof.js'
import { type Address, type Hex, sameAccount } from '../../values/address.js'
import { isEvm, type Price } from '../../values/network.js'
import { Problem } from '../../values/problem.js'
import { balanceCall, isTrue, numberIn, unavailable } from '../evm/erc20.js'
import type { Station } from '../evm/station.js'
import { lifetimeOf, type Quote, type Rail, type Settler, type Verified } from '../rail.js'
import { allowanceCall } from './funding.js'
import { type Evidence, pulledCall, signPull } from './pull.js'

/**
 * The exchange's own word that a delegation is to pay for one plan. Only an instance counts, and no request can
 * make one, so a delegation pays for nothing but what `exchange/delegations` orders.
 */
export class Mandate implements PaymentProof {
  readonly kind = 'payment'
  readonly rail = method
  readonly credential = ''

  constructor(
    readonly delegation: Delegation,
    readonly reason: Omit<Authority, 'delegation'> = {},
  ) {}
}

interface Line {
  readonly station: Station
  readonly settler: Settler
}

/** The one of a plan's prices that a delegation can pay. */
export function priceFor({ network, asset }: Delegation, prices: readonly Price[]): Price<Address> {
  const price = prices.filter(isEvm).find((each) => each.network === network && sameAccount(each.asset, asset))
  if (price) return price
  const detail = `The delegation pays one payee in ${asset} on ${network}, and the plan has no such price. Order it another way.`
  throw new Problem(409, 'delegation_cannot_pay', detail)
}

export function unfunded(): Problem {
  const detail = "The wallet's allowance does not cover this order. Raise it at /scrip/v1/delegations/funding."
  return new Problem(402, 'delegation_unfunded', detail)
}

/** A rail with no wire. `stewards` has the current one first. */
export function delegationRail(lines: readonly Line[], stewards: () => readonly PrivateKeyAccount[]): Rail {
  return {
    ...{ name: method, requestHeaders: [], responseHeaders: [] },
    read: () => undefined,
    challenge: () => ({}),
    receipt: () => ({}),
    async open(proof, quote) {
      if (!(proof instanceof Mandate))
        throw new Problem(400, 'malformed_proof', 'A delegation is not sent as a payment.')
      const { id, account, network } = proof.delegation
      async function check(mandate: Mandate): Promise<Verified> {
        const line = lines.find(({ settler }) => settler.network === network)
        if (line) return verify(line, stewards(), mandate, quote).catch(unavailable)
        throw new Problem(409, 'delegation_cannot_pay', `This exchange has left ${network}. Create a new delegation.`)
      }
      return { payer: account, scope: id, verify: () => check(proof) }
    },
  }
}

async function verify(line: Line, stewards: readonly PrivateKeyAccount[], mandate: Mandate, quote: Quote) {
  const { station, settler } = line
  const { delegation, reason } = mandate
  const { network, asset: token, account: payer } = delegation
  const { payTo, amount } = priceFor(delegation, quote.prices)
  // The ledger decides this under a lock. Asking first gives the cause that the buyer has to mend first.
  const refusal = refusalOf(delegation, amount, station.now())
  if (refusal) throw refusal
  await station.sender.affordableGas()
  const book = new Delegations(station.ledger.store)
  for (const steward of stewards) {
    const spender = await book.spender(network, steward.address)
    if (!spender) continue
    const { funds, timestamp } = await readFunds(station, delegation, spender)
    if (funds.allowance < amount) continue
    if (funds.balance < amount) throw shortOf({ payer, amount }, funds.balance)
    const deadline = Math.max(Math.floor(station.now() / 1000), timestamp) + lifetimeOf(quote)
    const own = { spender, id: hexOf(randomBytes(32)), deadline }
    const pull = { ...own, token, from: payer, to: payTo, amount }
    const signature = await signPull(steward, station.chain.config.chainId, pull)
    const evidence = JSON.stringify({ delegation: delegation.id, ...reason, ...own, signature } satisfies Evidence)
    const names = { claim: `${network}/${spender}/${own.id}`, rail: method, method, evidence }
    return {
      claim: { ...names, network, asset: token, payer, payTo, amount, expiresAt: deadline * 1000, funds },
      settler,
      recount: async (claims) => (await readFunds(station, delegation, spender, claims).catch(unavailable)).funds,
    } satisfies Verified
  }
  throw unfunded()
}

/** What a wallet lets the spender draw, and which of `claims` it has drawn, at one block. */
async function readFunds(
  { chain }: Station,
  { network, asset, account }: Delegation,
  spender: Address,
  claims: readonly string[] = [],
) {
  const own = claims.filter((claim) => claim.startsWith(`${network}/${spender}/`))
  const { results, block, timestamp } = await chain.reader.latest([
    balanceCall(asset, account),
    allowanceCall(asset, account, spender),
    ...own.map((claim) => pulledCall(spender, claim.slice(-66) as Hex)),
  ])
  const [balance, allowance, ...pulled] = results
  const reflects = new Set(own.filter((_, index) => isTrue(pulled[index])))
  return { funds: { balance: numberIn(balance), allowance: numberIn(allowance), block, reflects }, timestamp }
}
