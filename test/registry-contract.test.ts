import fc from 'fast-check'
import {
  type Abi,
  type Address,
  encodeFunctionData,
  type Hex,
  parseEventLogs,
  toFunctionSelector,
  zeroAddress,
  zeroHash,
} from 'viem'
import { generatePrivateKey, type PrivateKeyAccount, privateKeyToAccount, privateKeyToAddress } from 'viem/accounts'
import { afterAll, beforeAll, describe, expect, test } from 'vitest'
import { InstrumentRegistry } from '../src/chain/artifacts.js'
import { hashOf, issuedTokenId } from '../src/rights/token-ids.js'
import { SplitReceiver, SplitToken } from './support/artifacts.js'
import { startTestChain, type TestChain } from './support/chain.js'

const { abi } = InstrumentRegistry
let chain: TestChain
let issuer: PrivateKeyAccount
let buyer: PrivateKeyAccount
let registry: Address
let token: Address
let receiver: Address

const someone = () => privateKeyToAddress(generatePrivateKey())
const funded = async () => privateKeyToAccount(await chain.gasKey())

async function mined(hash: Hex) {
  for (;;) {
    const receipt = await chain.client.getTransactionReceipt({ hash }).catch(() => undefined)
    if (receipt) return receipt
  }
}

async function deploy(artifact: { abi: Abi; bytecode: Hex }) {
  return (await mined(await chain.client.deployContract({ ...artifact, account: issuer }))).contractAddress as Address
}

async function send(account: PrivateKeyAccount, functionName: string, args: unknown[], more: object = {}) {
  return mined(
    await chain.client.writeContract({ address: registry, abi: abi as Abi, account, functionName, args, ...more }),
  )
}

const onToken = () => ({ address: token, abi: SplitToken.abi })
const behave = (...args: unknown[]) => send(issuer, 'behave', args, { address: receiver, abi: SplitReceiver.abi })
const ownerOf = (id: bigint) =>
  chain.client.readContract({ address: registry, abi, functionName: 'ownerOf', args: [id] })
const instrumentOf = (id: bigint) =>
  chain.client.readContract({ address: registry, abi, functionName: 'instrumentOf', args: [id] })

async function publish(shares: [Address, bigint][], terms: object = {}) {
  const offer = {
    ...{ issuer: issuer.address, credits: 10n, transferable: true, token: zeroAddress, duration: 60n },
    ...{ contentHash: hashOf('terms'), trial: zeroHash, price: shares.reduce((sum, [, amount]) => sum + amount, 0n) },
    shares: shares.map(([to, amount]) => ({ receiver: to, amount })),
    ...terms,
  }
  const { logs } = await send(issuer, 'publish', [offer])
  return parseEventLogs({ abi, logs, eventName: 'Published' })[0].args.offer
}

async function accept(offer: Hex, value: bigint, holder = buyer.address) {
  const { logs } = await send(buyer, 'accept', [offer, holder], { value })
  return parseEventLogs({ abi, logs, eventName: 'Accepted' })[0].args.tokenId
}

const grantOf = (name: string, terms: object = {}) => ({
  ...{ serial: hashOf(name), holder: buyer.address, contentHash: hashOf('terms'), trial: zeroHash },
  ...{ issuedAt: 1n, expiresAt: 0n, credits: 10n, transferable: true, ...terms },
})

beforeAll(async () => {
  chain = await startTestChain({ token: 'dev' })
  issuer = await funded()
  buyer = await funded()
  registry = await deploy(InstrumentRegistry)
  token = await deploy(SplitToken)
  receiver = await deploy(SplitReceiver)
  await send(buyer, 'mint', [buyer.address, 10n ** 24n], onToken())
  await send(buyer, 'approve', [registry, 10n ** 24n], onToken())
})
afterAll(() => chain.stop())

describe('accepting an offer', () => {
  test('any split conserves funds: each receiver gets its share, and the registry keeps nothing', async () => {
    const pool = [someone(), someone(), receiver, buyer.address]
    const shares = fc.array(fc.tuple(fc.constantFrom(...pool), fc.bigInt(1n, 10n ** 18n)), {
      minLength: 1,
      maxLength: 6,
    })
    const property = fc.asyncProperty(shares, fc.boolean(), async (split, native) => {
      const balances = () =>
        Promise.all(
          [...pool, registry].map((address) =>
            native
              ? chain.client.getBalance({ address })
              : chain.client.readContract({ ...onToken(), functionName: 'balanceOf', args: [address] }),
          ),
        )
      const sum = (some: typeof split) => some.reduce((total, [, amount]) => total + amount, 0n)
      const offer = await publish(split, { token: native ? zeroAddress : token })
      const before = await balances()
      const receipt = await send(buyer, 'accept', [offer, someone()], { value: native ? sum(split) : 0n })
      const paid = sum(split) + (native ? receipt.gasUsed * receipt.effectiveGasPrice : 0n)
      const due = [...pool, registry].map(
        (address) => sum(split.filter(([to]) => to === address)) - (address === buyer.address ? paid : 0n),
      )
      expect((await balances()).map((after, index) => after - before[index])).toEqual(due)
    })
    await fc.assert(property, { seed: 4, numRuns: 12 })
  })

  test('the token records the terms, for a holder who need not be the payer', async () => {
    const holder = someone()
    const id = await accept(await publish([[someone(), 5n]]), 5n, holder)
    const instrument = await instrumentOf(id)
    expect(await ownerOf(id)).toBe(holder)
    expect(instrument).toMatchObject({ issuer: issuer.address, contentHash: hashOf('terms'), granted: 10n, used: 0n })
    expect(instrument.expiresAt - instrument.issuedAt).toBe(60n)
  })

  test('a split that does not add up, the wrong value and a withdrawn offer are refused', async () => {
    await expect(publish([[someone(), 5n]], { price: 6n })).rejects.toThrow('BadSplit')
    await expect(publish([[registry, 5n]])).rejects.toThrow('BadSplit')
    const offer = await publish([[receiver, 5n]])
    await expect(accept(offer, 6n)).rejects.toThrow('WrongValue')
    expect(await publish([[receiver, 6n]])).not.toBe(offer)
    await send(issuer, 'withdraw', [offer])
    await expect(accept(offer, 5n)).rejects.toThrow('OfferNotOpen')
  })

  test('a receiver that reverts undoes the purchase, and one that calls back gets nowhere', async () => {
    const offer = await publish([[receiver, 7n]])
    await behave(true, '0x')
    await expect(accept(offer, 7n)).rejects.toThrow('ReceiverRefused')
    await behave(false, encodeFunctionData({ abi, functionName: 'accept', args: [offer, receiver] }))
    await send(buyer, 'accept', [offer, buyer.address], { value: 7n, gas: 1_000_000n })
    const answer = await chain.client.readContract({
      address: receiver,
      abi: SplitReceiver.abi,
      functionName: 'answer',
    })
    expect(answer).toBe(toFunctionSelector('ReentrancyGuardReentrantCall()'))
  })

  test('a token that takes a fee is refused', async () => {
    const offer = await publish([[someone(), 100n]], { token })
    await send(issuer, 'setFee', [1n], onToken())
    await expect(accept(offer, 0n)).rejects.toThrow('ReceiverShort')
  })

  test('a trial is had once, whether accepted or issued, and only for oneself', async () => {
    const [first, second] = [{ trial: hashOf('first') }, { trial: hashOf('second') }]
    const offer = await publish([], first)
    await expect(accept(offer, 0n, someone())).rejects.toThrow('TrialForAnother')
    await accept(offer, 0n)
    await expect(accept(offer, 0n)).rejects.toThrow('TrialUsed')
    await send(issuer, 'issue', [issuer.address, [grantOf('trial', second)]])
    await expect(accept(await publish([], second), 0n)).rejects.toThrow('TrialUsed')
  })

  test('one purchase is paid for once', async () => {
    const args = [await publish([[someone(), 5n]]), buyer.address, hashOf('purchase')]
    await send(buyer, 'acceptOnce', args, { value: 5n })
    await expect(send(buyer, 'acceptOnce', args, { value: 5n })).rejects.toThrow('AlreadyAccepted')
  })
})

describe('an issuer', () => {
  test('issues once, and can forbid transfer or revoke', async () => {
    const grants = [grantOf('bound', { transferable: false }), grantOf('plain')]
    const [bound, plain] = grants.map(({ serial }) => issuedTokenId(issuer.address, serial))
    await send(issuer, 'issue', [issuer.address, grants])
    expect((await send(issuer, 'issue', [issuer.address, grants])).logs).toEqual([])
    await expect(send(issuer, 'checkpoint', [issuer.address, [{ tokenId: plain, used: 11n }]])).rejects.toThrow(
      'MoreThanGranted',
    )
    await send(issuer, 'revoke', [issuer.address, [plain]])
    for (const id of [bound, plain]) {
      await expect(send(buyer, 'transferFrom', [buyer.address, someone(), id])).rejects.toThrow('NotTransferable')
    }
  })

  test('alone acts on its tokens, until it hands over to an operator', async () => {
    const offer = await publish([])
    const tokenId = await accept(offer, 0n)
    const calls = (name: Address): [string, unknown[]][] => [
      ['revoke', [name, [tokenId]]],
      ['checkpoint', [name, [{ tokenId, used: 1n }]]],
    ]
    const others: [string, unknown[]][] = [
      ['withdraw', [offer]],
      ['issue', [issuer.address, []]],
      ['setOperator', [issuer.address, buyer.address, true]],
    ]
    for (const call of [...calls(issuer.address), ...others])
      await expect(send(buyer, ...call)).rejects.toThrow('NotOperator')
    for (const call of calls(buyer.address)) await expect(send(buyer, ...call)).rejects.toThrow('NotIssuedBy')

    await send(issuer, 'setOperator', [issuer.address, buyer.address, true])
    await send(buyer, 'setOperator', [issuer.address, issuer.address, false])
    await expect(publish([])).rejects.toThrow('NotOperator')
    await send(buyer, 'revoke', [issuer.address, [tokenId]])
    expect((await instrumentOf(tokenId)).revokedAt).toBeGreaterThan(0n)
  })
})
