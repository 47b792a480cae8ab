import { readFileSync } from 'node:fs'
import fc from 'fast-check'
import {
  type Address,
  concat,
  erc20Abi,
  type Hex,
  parseEventLogs,
  sha256,
  size,
  toHex,
  zeroAddress,
  zeroHash,
} from 'viem'
import { afterAll, beforeAll, describe, expect, test } from 'vitest'
import { AccessCondition, ConditionStore, LockPaymentCondition } from '../src/contracts.js'
import {
  aborted,
  accessHash,
  type Court,
  call,
  conditionIdOf,
  fulfilled,
  idOf,
  openCourt,
  unfulfilled,
  word,
} from './support/agreements.js'
import { usdc } from './support/x402.js'

let court: Court
let owner: Address, provider: Address, buyer: Address, stranger: Address
let seeds = 0
const newSeed = () => word(++seeds)

beforeAll(async () => {
  court = await openCourt('circle')
  ;[owner, provider, buyer, stranger] = await Promise.all([
    court.person(),
    court.person(),
    court.person(),
    court.person(),
  ])
})
afterAll(() => court?.chain.stop())

async function publish() {
  const seed = newSeed()
  const receipt = await court.send(owner, call(court.documents, 'register', [seed, sha256(seed), [provider]]))
  return { seed, documentId: idOf(owner, seed), receipt }
}

async function purchase(timeOut = 50n, token: Address = zeroAddress) {
  const [{ documentId }, seed] = [await publish(), newSeed()]
  const terms = { documentId, token, amount: 1000n, seller: owner, timeOut }
  const buy = call(court.escrow, 'purchase', [seed, terms], token === zeroAddress ? 1000n : 0n)
  const receipt = await court.send(buyer, buy)
  const id = await court.escrow.read.purchaseIdOf([buyer, seed])
  const grant = call(court.access, 'fulfill', [id, documentId, buyer])
  return { id, documentId, terms, buy, receipt, grant, settle: call(court.escrow, 'settle', [id]) }
}

/** An agreement that pays the owner for the preimage of a hash. */
async function hashLocked(preimage: Hex, { timeLock = 0n, timeOut = 50n, escrowTimeOut = 0n, lockTimeOut = 0n } = {}) {
  const { hashLock, lock, escrow, agreements } = court
  const releaseValueHash = await hashLock.read.hashValues([sha256(preimage)])
  const payment = {
    buyer,
    seller: owner,
    token: zeroAddress,
    releaseType: hashLock.address,
    releaseValueHash,
    amount: 7n,
  }
  const valueHash = await escrow.read.hashValues([payment])
  const clauses = [
    { typeRef: hashLock.address, valueHash: releaseValueHash, timeLock, timeOut },
    { typeRef: lock.address, valueHash, timeLock: 0n, timeOut: lockTimeOut },
    { typeRef: escrow.address, valueHash, timeLock: 0n, timeOut: escrowTimeOut },
  ]
  const seed = newSeed()
  const receipt = await court.send(stranger, call(agreements, 'createAgreement', [seed, zeroHash, clauses]))
  const id = idOf(stranger, seed)
  return { id, payment, receipt, pay: call(escrow, 'lock', [id, payment], 7n) }
}

function derOf(preimage: Hex): Hex {
  const element = (tag: Hex, body: Hex) => {
    const length = toHex(size(body), { size: size(body) < 256 ? 1 : 2 })
    return concat(size(body) < 128 ? [tag, length, body] : [tag, toHex(0x80 + size(length)), length, body])
  }
  return element('0xa0', element('0x80', preimage))
}

const coinsOf = (address: Address) => court.chain.client.getBalance({ address })

describe('a purchase', () => {
  test('states its terms, and pays the seller once when access is granted', async () => {
    const { id, documentId, receipt, grant, settle } = await purchase()
    const stated = {
      documentId,
      buyer,
      seller: owner,
      token: zeroAddress,
      amount: 1000n,
      deadline: receipt.blockNumber + 50n,
    }
    expect(parseEventLogs({ abi: court.escrow.abi, logs: receipt.logs })).toMatchObject([
      { eventName: 'Purchased', args: { agreementId: id, ...stated } },
    ])
    expect(await court.escrow.read.getPurchase([id])).toEqual({ ...stated, access: unfulfilled, escrow: unfulfilled })
    expect(await court.refusal(owner, settle)).toBe('Undecided')
    expect(await court.access.read.checkPermissions([buyer, documentId])).toBe(false)

    const { logs } = await court.send(provider, grant)
    const conditionId = conditionIdOf(id, court.access.address, accessHash(documentId, buyer))
    expect(parseEventLogs({ abi: court.access.abi, eventName: 'Fulfilled', logs })).toMatchObject([
      { args: { agreementId: id, documentId, grantee: buyer, conditionId } },
    ])
    expect(await court.access.read.generateId([id, await court.access.read.hashValues([documentId, buyer])])).toBe(
      conditionId,
    )
    expect(await court.access.read.checkPermissions([buyer, documentId])).toBe(true)

    await court.mine(51)
    const before = await coinsOf(owner)
    await court.send(stranger, settle)
    expect([await coinsOf(owner), await court.agreements.read.isFulfilled([id])]).toEqual([before + 1000n, true])
    expect(await court.refusal(buyer, settle)).toBe('InvalidTransition')
  })

  test('that is granted late is aborted, grants nothing and is refunded', async () => {
    const before = await coinsOf(buyer)
    const { id, documentId, grant, settle } = await purchase(1n)
    await court.mine(1)
    const { logs } = await court.send(provider, grant)
    expect(parseEventLogs({ abi: court.access.abi, logs })).toEqual([])
    expect(await court.access.read.checkPermissions([buyer, documentId])).toBe(false)
    await court.send(stranger, settle)
    expect(await court.escrow.read.getPurchase([id])).toMatchObject({ access: aborted, escrow: aborted })
    expect([await coinsOf(buyer), await court.agreements.read.isFulfilled([id])]).toEqual([before, false])
  })

  test('cannot be made twice, and a copy by someone else is their own', async () => {
    const { id, buy } = await purchase()
    expect(await court.refusal(buyer, buy)).toBe('AgreementExists')
    const { logs } = await court.send(stranger, buy)
    const [copy] = parseEventLogs({ abi: court.escrow.abi, eventName: 'Purchased', logs })
    expect([copy?.args.buyer, copy?.args.agreementId === id]).toEqual([stranger, false])
  })

  test('is refused on terms that could strand or misplace money', async () => {
    const { terms } = await purchase()
    const refusal = (change: Partial<typeof terms>, value = 1000n) =>
      court.refusal(buyer, call(court.escrow, 'purchase', [newSeed(), { ...terms, ...change }], value))
    expect(await refusal({ timeOut: 0n })).toBe('ReleaseNeedsTimeOut')
    expect(await refusal({ amount: 0n }, 0n)).toBe('ZeroAmount')
    expect(await refusal({}, 999n)).toBe('WrongValue')
    expect(await refusal({ token: usdc })).toBe('WrongValue')
    expect(await refusal({ seller: zeroAddress })).toBe('InvalidReceiver')
    expect(await refusal({ seller: court.escrow.address })).toBe('InvalidReceiver')
    expect(await refusal({ documentId: zeroHash })).toBe('NoDocument')
    expect(await refusal({ documentId: word(1) })).toBe('UnknownDocument')
  })
})

describe('only the entitled', () => {
  test('grant access, change a document or reach the inner functions', async () => {
    const { id, documentId, grant } = await purchase()
    const { store, access, documents, lock, escrow } = court
    const conditionId = conditionIdOf(id, access.address, accessHash(documentId, buyer))
    const payment = await escrow.read.getPayment([id])
    for (const [attempt, error] of [
      [grant, 'NotOwnerOrProvider'],
      [call(access, 'grantPermission', [buyer, documentId]), 'NotOwnerOrProvider'],
      [call(access, 'renouncePermission', [stranger, documentId]), 'NotOwnerOrProvider'],
      [call(access, 'abortByTimeOut', [conditionId]), 'NotTimedOut'],
      [call(escrow, 'abortByTimeOut', [conditionId]), 'NotThisKind'],
      [call(documents, 'setProvider', [documentId, buyer, true]), 'NotDocumentOwner'],
      [call(documents, 'transferDocument', [documentId, buyer]), 'NotDocumentOwner'],
      [call(store, 'createCondition', [word(1), access.address, 0n, 0n]), 'NotAgreementStore'],
      [call(store, 'updateConditionState', [conditionId, aborted]), 'NotConditionType'],
      [call(lock, 'fulfill', [id, payment]), 'NotEscrow'],
      [call(escrow, 'payOut', [zeroAddress, buyer, 1000n]), 'NotSelf'],
      [call(escrow, 'withdraw', [zeroAddress, buyer]), 'NothingOwed'],
    ] as const) {
      expect(await court.refusal(buyer, attempt)).toBe(error)
    }
  })

  test('initialize a contract: its deployer, once', async () => {
    const { store, agreements, escrow, at, deploy } = court
    for (const initialize of [
      call(at(await deploy(owner, ConditionStore), ConditionStore), 'initialize', [agreements.address]),
      call(at(await deploy(owner, AccessCondition), AccessCondition), 'initialize', [
        owner,
        store.address,
        agreements.address,
      ]),
      call(at(await deploy(owner, LockPaymentCondition), LockPaymentCondition), 'initialize', [
        store.address,
        escrow.address,
      ]),
    ]) {
      expect(await court.refusal(stranger, initialize)).toBe('NotDeployer')
      await court.send(owner, initialize)
      expect(await court.refusal(owner, initialize)).toBe('InvalidInitialization')
    }
  })

  test("have a document's id, and its providers go with its owner", async () => {
    const { documents } = court
    const { seed, documentId } = await publish()
    const again = call(documents, 'register', [seed, zeroHash, []])
    expect(await court.refusal(owner, again)).toBe('DocumentExists')
    await court.send(stranger, again)
    expect(await documents.read.getDocument([documentId])).toEqual({ owner, contentHash: sha256(seed) })

    const entitled = () =>
      Promise.all([owner, provider, buyer].map((who) => documents.read.isOwnerOrProvider([documentId, who])))
    expect(await entitled()).toEqual([true, true, false])
    await court.send(owner, call(documents, 'transferDocument', [documentId, buyer]))
    expect(await entitled()).toEqual([false, false, true])
    for (const allowed of [true, false]) {
      await court.send(buyer, call(documents, 'setProvider', [documentId, provider, allowed]))
      expect(await entitled()).toEqual([false, allowed, true])
    }
  })

  test("lock a buyer's payment, and only under the agreement's terms", async () => {
    const { id, payment, pay } = await hashLocked('0x01')
    expect(await court.refusal(stranger, pay)).toBe('NotBuyer')
    for (const other of [
      { ...payment, seller: stranger },
      { ...payment, amount: 1n },
    ]) {
      expect(await court.refusal(buyer, call(court.escrow, 'lock', [id, other], other.amount))).toBe('EscrowNotOpen')
    }
    await court.send(stranger, call(court.hashLock, 'fulfill', [id, '0x01']))
    expect(await court.refusal(owner, call(court.escrow, 'settle', [id]))).toBe('NothingLocked')
    await court.send(buyer, pay)
    expect(await court.refusal(buyer, pay)).toBe('AlreadyLocked')
    expect(await court.escrow.read.getPurchase([id])).toMatchObject({ buyer: zeroAddress, amount: 0n })
  })
})

test('a payment is not locked late, or where it might never come out', async () => {
  expect(await court.refusal(buyer, (await hashLocked('0x', { escrowTimeOut: 9n })).pay)).toBe('EscrowNotOpen')
  expect(await court.refusal(buyer, (await hashLocked('0x', { timeOut: 0n })).pay)).toBe('ReleaseNeedsTimeOut')
  const { pay } = await hashLocked('0x', { lockTimeOut: 1n })
  await court.mine(1)
  expect(await court.refusal(buyer, pay)).toBe('LockTimedOut')
})

describe('a hash lock', () => {
  test.each([0, 125, 126, 128, 300])(
    'releases escrow for the DER fulfillment of a preimage of %i bytes',
    async (bytes) => {
      const preimage: Hex = `0x${'61'.repeat(bytes)}`
      const { id, pay } = await hashLocked(preimage)
      await court.send(buyer, pay)
      await court.send(stranger, call(court.hashLock, 'fulfillDer', [id, derOf(preimage)]))
      const before = await coinsOf(owner)
      await court.send(stranger, call(court.escrow, 'settle', [id]))
      expect(await coinsOf(owner)).toBe(before + 7n)
    },
  )

  test('takes no encoding but the strict one, and no other preimage', async () => {
    const { id } = await hashLocked('0x616161')
    const refusal = (der: Hex) => court.refusal(stranger, call(court.hashLock, 'fulfillDer', [id, der]))
    expect(await refusal('0xa0058003616161')).toBeUndefined()
    expect(await refusal('0xa0058003616162')).toBe('NotConditionType')
    for (const der of ['0x', '0xa081', '0xa081058003616161', '0xa006808103616161', '0xa08080036161610000'] as const) {
      expect(await refusal(der)).toBe('MalformedFulfillment')
    }
    const mutation = fc.tuple(fc.nat(7), fc.nat(2), fc.uint8Array({ maxLength: 2 }))
    const property = fc.asyncProperty(mutation, async ([start, removed, added]) => {
      const der = toHex(Uint8Array.from([0xa0, 5, 0x80, 3, 97, 97, 97].toSpliced(start, removed, ...added)))
      expect((await refusal(der)) === undefined).toBe(der === '0xa0058003616161')
    })
    await fc.assert(property, { seed: 4, numRuns: 60 })
  })

  test('waits for its time lock', async () => {
    const { id } = await hashLocked('0x02', { timeLock: 2n })
    const reveal = call(court.hashLock, 'fulfill', [id, '0x02'])
    expect(await court.refusal(owner, reveal)).toBe('TimeLocked')
    await court.mine(1)
    await court.send(owner, reveal)
    const { conditionIds } = await court.agreements.read.getAgreement([id])
    const states = await Promise.all(conditionIds.map((each) => court.store.read.getConditionState([each])))
    expect(states).toEqual([fulfilled, unfulfilled, unfulfilled])
  })
})

test('the gas of each operation is within 2% of what the manual lists', async () => {
  const { send, escrow, access, hashLock, documents } = court
  await court.chain.fund(buyer, 10_000n)
  await send(buyer, call({ address: usdc, abi: erc20Abi }, 'approve', [escrow.address, 10_000n]))
  const [inUsdc, inCoin, late, { documentId, receipt }] = [
    await purchase(50n, usdc),
    await purchase(),
    await purchase(1n, usdc),
    await publish(),
  ]
  const preimage = word(1)
  const [raw, der, idle] = [
    await hashLocked(preimage),
    await hashLocked(preimage),
    await hashLocked(preimage, { timeOut: 1n }),
  ]
  const idleId = conditionIdOf(idle.id, hashLock.address, idle.payment.releaseValueHash)
  // Circle's token refuses a blacklisted seller, whose payout is therefore kept.
  const withdrawal = async () => {
    const { grant, settle } = await purchase(50n, usdc)
    await send(provider, grant)
    await court.chain.blacklist(owner)
    await send(stranger, settle)
    const receipt = await send(owner, call(escrow, 'withdraw', [usdc, provider]))
    expect(await court.chain.balanceOf(provider)).toBe(1000n)
    return receipt
  }
  const receipts = {
    '`register`, with one provider': receipt,
    '`setProvider`': await send(owner, call(documents, 'setProvider', [documentId, buyer, true])),
    '`purchase`, in USDC': inUsdc.receipt,
    '`purchase`, in native coin': inCoin.receipt,
    '`AccessCondition.fulfill`': await send(provider, inUsdc.grant),
    '`settle`, paying USDC': await send(stranger, inUsdc.settle),
    '`settle`, paying native coin': await send(provider, inCoin.grant).then(() => send(stranger, inCoin.settle)),
    '`settle`, aborting and refunding USDC': await send(stranger, late.settle),
    '`grantPermission`': await send(provider, call(access, 'grantPermission', [stranger, documentId])),
    '`renouncePermission`': await send(provider, call(access, 'renouncePermission', [stranger, documentId])),
    '`transferDocument`': await send(owner, call(documents, 'transferDocument', [documentId, buyer])),
    '`createAgreement`, with three conditions': raw.receipt,
    '`lock`, in native coin': await send(buyer, raw.pay),
    '`HashLockCondition.fulfill`, 32 bytes': await send(owner, call(hashLock, 'fulfill', [raw.id, preimage])),
    '`fulfillDer`, 32 bytes': await send(owner, call(hashLock, 'fulfillDer', [der.id, derOf(preimage)])),
    '`abortByTimeOut`': await send(stranger, call(hashLock, 'abortByTimeOut', [idleId])),
    '`withdraw`, in USDC': await withdrawal(),
  }
  const manual = readFileSync(new URL('../docs/contracts.md', import.meta.url), 'utf8')
  const listed = new Map(
    [...manual.matchAll(/^\| (.+) \| ([\d,]+) \|$/gm)].map(([, name, gas]) => [name, Number(gas?.replaceAll(',', ''))]),
  )
  const stale = Object.entries(receipts)
    .filter(([name, { gasUsed }]) => Math.abs((listed.get(name) ?? 0) / Number(gasUsed) - 1) > 0.02)
    .map(([name, { gasUsed }]) => `| ${name} | ${gasUsed.toLocaleString('en-US')} |`)
  expect(stale).toEqual([])
})
