import fc from 'fast-check'
import { type Address, type Hex, maxUint256, zeroAddress } from 'viem'
import { afterAll, beforeAll, expect, test } from 'vitest'
import { Multicall3 } from '../src/chain/artifacts.js'
import { multicallAddress } from '../src/values/network.js'
import {
  aborted,
  type Call,
  type Court,
  call,
  fulfilled,
  idOf,
  openCourt,
  unfulfilled,
  word,
} from './support/agreements.js'
import { EscrowParty, EscrowToken } from './support/artifacts.js'

const manners = ['accepts', 'refuses', 're-enters', 'burns gas'] as const
const [noFee, receiverPays, senderPays] = [0, 1, 2]
const funds = 10n ** 9n

interface Party {
  readonly address: Address
  readonly manner: (typeof manners)[number] | 'has a key'
}

interface Sale {
  readonly id: Hex
  readonly buyer: Party
  readonly seller: Party
  readonly token: Address
  readonly amount: bigint
  readonly deadline: bigint
  access: number
  escrow: number
}

let court: Court
beforeAll(async () => {
  court = await openCourt()
})
afterAll(() => court?.chain.stop())

/** A document, a token, and five parties, of which the first owns the document and the second provides it. */
async function setScene() {
  const { escrow, send, deploy, at } = court
  const owner: Party = { address: await court.person(), manner: 'has a key' }
  const token = at(await deploy(owner.address, EscrowToken, [escrow.address]), EscrowToken)
  const parties = [owner]
  for (const [index, manner] of manners.entries()) {
    parties.push({ address: await deploy(owner.address, EscrowParty, [index, escrow.address]), manner })
  }
  const through = ({ address, manner }: Party, what: Call) =>
    manner === 'has a key'
      ? what
      : call({ address, ...EscrowParty }, 'act', [what.to ?? zeroAddress, what.data, what.value ?? 0n])
  for (const party of parties) {
    await court.chain.client.setBalance({ address: party.address, value: funds })
    await send(owner.address, call(token, 'mint', [party.address, funds]))
    await send(owner.address, through(party, call(token, 'approve', [escrow.address, maxUint256])))
  }
  const provider = pick(parties, 1)
  await send(owner.address, call(court.documents, 'register', [word(0), word(1), [provider.address]]))
  const reentrant = at(pick(parties, 3).address, EscrowParty)
  const succeeds = async (party: Party, what: Call) =>
    (await court.receiptOf(await court.submit(owner.address, through(party, what)))).status === 'success'
  return { owner, provider, token, parties, reentrant, succeeds, documentId: idOf(owner.address, word(0)) }
}

function pick<Item>(items: readonly Item[], index: number): Item {
  const item = items[index % items.length]
  if (item === undefined) throw new Error('There is nothing to pick from')
  return item
}

const step = fc.record({
  kind: fc.constantFrom(
    'buy',
    'buy',
    'buy',
    'grant',
    'grant',
    'grant',
    'settle',
    'settle',
    'settle',
    'withdraw',
    'fee',
  ),
  who: fc.nat(4),
  other: fc.nat(4),
  choice: fc.nat(59),
})

/** What each address should hold and be owed, worked out from the rules alone. */
class Books {
  readonly #amounts = new Map<string, bigint>()

  of(what: 'holds' | 'owed', token: Address, who: Address): bigint {
    return this.#amounts.get(what + token + who) ?? 0n
  }

  add(what: 'holds' | 'owed', token: Address, who: Address, amount: bigint): void {
    this.#amounts.set(what + token + who, this.of(what, token, who) + amount)
  }
}

test('escrow conserves funds and only the entitled act, whatever receivers and tokens do', async () => {
  const { escrow, access, chain } = court
  const { owner, provider, token, parties, reentrant, succeeds, documentId } = await setScene()
  const tokens = [zeroAddress, token.address]
  const [books, sales, seen] = [new Books(), [] as Sale[], new Set<string>()]
  for (const each of tokens) for (const { address } of parties) books.add('holds', each, address, funds)
  let fee = noFee
  const feeOf = (asset: Address) => (asset === zeroAddress ? noFee : fee)
  const takes = (to: Party, asset: Address) =>
    !['refuses', 'burns gas'].includes(to.manner) && feeOf(asset) !== senderPays
  const deliver = (to: Party, asset: Address, amount: bigint) =>
    books.add('holds', asset, to.address, feeOf(asset) === receiverPays ? amount - 1n : amount)
  const nextBlock = async () => (await chain.client.getBlockNumber()) + 1n

  async function buy(buyer: Party, seller: Party, choice: number, seed: Hex) {
    const [asset, amount, timeOut] = [pick(tokens, choice), BigInt(100 + choice), BigInt(1 + (choice % 15))]
    const terms = { documentId, token: asset, amount, seller: seller.address, timeOut }
    const deadline = (await nextBlock()) + timeOut
    const allowed = feeOf(asset) !== receiverPays
    expect(await succeeds(buyer, call(escrow, 'purchase', [seed, terms], asset === zeroAddress ? amount : 0n))).toBe(
      allowed,
    )
    if (!allowed) return void seen.add('a short payment is refused')
    books.add('holds', asset, buyer.address, feeOf(asset) === senderPays ? -amount - 1n : -amount)
    const id = await escrow.read.purchaseIdOf([buyer.address, seed])
    sales.push({ id, buyer, seller, token: asset, amount, deadline, access: unfulfilled, escrow: unfulfilled })
  }

  async function grant(caller: Party, sale: Sale) {
    const entitled = caller === owner || caller === provider
    const [allowed, late] = [entitled && sale.access === unfulfilled, (await nextBlock()) > sale.deadline]
    expect(await succeeds(caller, call(access, 'fulfill', [sale.id, documentId, sale.buyer.address]))).toBe(allowed)
    if (allowed) sale.access = late ? aborted : fulfilled
    seen.add(!entitled ? 'a stranger grants' : allowed && late ? 'a late grant' : 'a grant')
  }

  async function settle(caller: Party, sale: Sale) {
    // The re-entrant party tries a call that would succeed at any other time, if there is one.
    const ripe = sales.find((other) => other !== sale && other.escrow === unfulfilled && other.access !== unfulfilled)
    await court.send(owner.address, call(reentrant, 'planReentry', [call(escrow, 'settle', [(ripe ?? sale).id]).data]))
    const decided = sale.access !== unfulfilled || (await nextBlock()) > sale.deadline
    const allowed = decided && sale.escrow === unfulfilled
    expect(await succeeds(caller, call(escrow, 'settle', [sale.id]))).toBe(allowed)
    if (!allowed) return void seen.add(decided ? 'a second settlement' : 'an early settlement')
    if (sale.access === unfulfilled) sale.access = aborted
    sale.escrow = sale.access
    const to = sale.access === fulfilled ? sale.seller : sale.buyer
    if (takes(to, sale.token)) deliver(to, sale.token, sale.amount)
    else books.add('owed', sale.token, to.address, sale.amount)
    seen.add(sale.access === fulfilled ? 'a payment' : 'a refund').add(`a receiver that ${to.manner}`)
    if (feeOf(sale.token) !== noFee) seen.add(`a payout under fee ${fee}`)
    if (ripe && to.manner === 're-enters' && takes(to, sale.token)) seen.add('a re-entry for another sale')
  }

  async function withdraw(caller: Party, to: Party, asset: Address) {
    const amount = books.of('owed', asset, caller.address)
    const allowed = amount > 0n && takes(to, asset)
    expect(await succeeds(caller, call(escrow, 'withdraw', [asset, to.address]))).toBe(allowed)
    if (!allowed) return
    books.add('owed', asset, caller.address, -amount)
    deliver(to, asset, amount)
    seen.add('a withdrawal')
  }

  async function checkBooks() {
    const holding = (asset: Address, who: Address) =>
      asset === zeroAddress
        ? ({ address: multicallAddress, abi: Multicall3.abi, functionName: 'getEthBalance', args: [who] } as const)
        : ({ address: asset, abi: token.abi, functionName: 'balanceOf', args: [who] } as const)
    const checks = tokens.flatMap((asset) => {
      const open = sales.filter((sale) => sale.token === asset && sale.escrow === unfulfilled)
      const claims = [
        ...open.map(({ amount }) => amount),
        ...parties.map(({ address }) => books.of('owed', asset, address)),
      ]
      return [
        { read: holding(asset, escrow.address), expected: claims.reduce((sum, amount) => sum + amount) },
        ...parties.flatMap(({ address }) => [
          { read: holding(asset, address), expected: books.of('holds', asset, address) },
          {
            read: { address: escrow.address, abi: escrow.abi, functionName: 'owed', args: [asset, address] } as const,
            expected: books.of('owed', asset, address),
          },
        ]),
      ]
    })
    const found = await chain.client.multicall({
      contracts: checks.map(({ read }) => read),
      allowFailure: false,
      batchSize: 0,
    })
    expect(found).toEqual(checks.map(({ expected }) => expected))
  }

  for (const [index, { kind, who, other, choice }] of fc
    .sample(step, { seed: 1, numRuns: 160, unbiased: true })
    .entries()) {
    const [caller, second] = [pick(parties, who), pick(parties, other)]
    const recent = sales.filter((sale) => sale.escrow === unfulfilled || choice % 5 === 0).slice(-4)
    if (kind === 'fee') {
      fee = choice % 3
      await court.send(owner.address, call(token, 'setFee', [fee]))
    } else if (kind === 'withdraw') await withdraw(caller, second, pick(tokens, choice))
    else if (kind === 'buy' || recent.length === 0) await buy(caller, second, choice, word(index))
    else if (kind === 'grant') await grant(choice % 2 ? caller : provider, pick(recent, other))
    else await settle(caller, pick(recent, other))
    await checkBooks()
  }

  // Whatever happened, all of the money can come out.
  await court.mine(16)
  for (const sale of sales.filter(({ escrow }) => escrow === unfulfilled)) await settle(owner, sale)
  fee = noFee
  await court.send(owner.address, call(token, 'setFee', [fee]))
  for (const party of parties) for (const asset of tokens) await withdraw(party, owner, asset)
  await checkBooks()
  expect([await chain.client.getBalance(escrow), await token.read.balanceOf([escrow.address])]).toEqual([0n, 0n])
  for (const sale of sales) {
    expect(await escrow.read.getPurchase([sale.id])).toMatchObject({ access: sale.access, escrow: sale.escrow })
  }
  expect([(await reentrant.read.reentriesTried()) > 0n, await reentrant.read.reentriesAllowed()]).toEqual([true, 0n])

  const cases = [
    ...['a payment', 'a refund', 'a withdrawal', 'a late grant', 'a stranger grants', 'a short payment is refused'],
    ...['an early settlement', 'a second settlement', 'a re-entry for another sale'],
    ...manners.map((manner) => `a receiver that ${manner}`),
    ...[receiverPays, senderPays].map((each) => `a payout under fee ${each}`),
  ]
  expect(
    cases.filter((name) => !seen.has(name)),
    'cases that this seed no longer reaches',
  ).toEqual([])
})
