import fc from 'fast-check'
import { type Address, encodeFunctionData, type Hex, hashTypedData, numberToHex, parseAbi, toHex } from 'viem'
import { privateKeyToAccount } from 'viem/accounts'
import { afterAll, beforeAll, expect, test, vi } from 'vitest'
import { localNetwork, usdcByNetwork } from '../src/values/network.js'
import { Vault } from '../src/vault/artifacts.js'
import { vaultCall } from '../src/vault/contract.js'
import { createVault } from '../src/vault/index.js'
import { startTestChain, type TestChain } from './support/chain.js'

const { address: usdc, name, version } = usdcByNetwork[localNetwork]
const domain = { name, version, chainId: 84532, verifyingContract: usdc }
const tokenAbi = parseAbi([
  'function transferWithAuthorization(address,address,uint256,uint256,uint256,bytes32,bytes)',
  'function receiveWithAuthorization(address,address,uint256,uint256,uint256,bytes32,bytes)',
  'function cancelAuthorization(address,bytes32,bytes)',
  'function permit(address,address,uint256,uint256,bytes)',
])
const fields = (list: string) =>
  list.split(',').map((field) => ({ type: field.split(' ')[0] ?? '', name: field.split(' ')[1] ?? '' }))
const transferFields = fields(
  'address from,address to,uint256 value,uint256 validAfter,uint256 validBefore,bytes32 nonce',
)
const types = {
  TransferWithAuthorization: transferFields,
  ReceiveWithAuthorization: transferFields,
  CancelAuthorization: fields('address authorizer,bytes32 nonce'),
  Permit: fields('address owner,address spender,uint256 value,uint256 nonce,uint256 deadline'),
}
const funds = 1_000_000n
const never = 2 ** 48 - 1

let chain: TestChain
beforeAll(async () => {
  chain = await startTestChain()
})
afterAll(() => chain.stop())

type Person = ReturnType<typeof privateKeyToAccount>
type Pair<T> = readonly [T, T]

/** A funded vault with two delegates, who send raw transactions. The first of two payees is allowed. */
async function setScene(timelock: number) {
  const person = async () => privateKeyToAccount(await chain.gasKey())
  const [owner, first, second, shop, thief] = await Promise.all([person(), person(), person(), person(), person()])
  for (const { address } of [owner, first, second, shop, thief]) await chain.client.impersonateAccount({ address })
  const vault = await createVault({ name: 'test', payees: [shop.address] }, { account: owner, rpcUrl: chain.url })
  const { address } = vault
  await chain.rpc('anvil_dealERC20', [address, usdc, numberToHex(funds)])
  const clock = { now: Number((await chain.client.getBlock()).timestamp) + 100 }

  /** Mines it in the next second, and says whether it succeeded. */
  async function send(from: Person, data: Hex, to: Address = address): Promise<boolean> {
    await chain.rpc('evm_setNextBlockTimestamp', [++clock.now])
    const hash = await chain.rpc('eth_sendTransaction', [{ from: from.address, to, data, gas: '0x400000' }])
    const receipt = () => chain.client.getTransactionReceipt({ hash: hash as Hex })
    return (await vi.waitFor(receipt, { interval: 3, timeout: 30_000 })).status === 'success'
  }
  const terms = { expiry: never, pays: true, period: 60, perPayment: 60n, perPeriod: 100n }
  const grants = [first, second].map((delegate) => vaultCall('grant', delegate.address, terms))
  await send(owner, vaultCall('multicall', [...grants, vaultCall('setTimelock', timelock)]))

  async function payment(delegate: Person, to: Address, value: bigint, lifetime: number, nonce: Hex) {
    const end = clock.now + lifetime
    const message = { from: address, to, value, validAfter: 0n, validBefore: BigInt(end), nonce }
    const typed = { domain, types, primaryType: 'TransferWithAuthorization', message } as const
    const signature = await delegate.signTypedData(typed)
    const args = [address, to, value, 0n, BigInt(end), nonce] as const
    const transfer = (signed: Hex) =>
      encodeFunctionData({ abi: tokenAbi, functionName: 'transferWithAuthorization', args: [...args, signed] })
    const reserve = () => send(delegate, vaultCall('reserve', to, value, 0n, end, nonce))
    const settle = (signed = signature) => send(thief, transfer(signed), usdc)
    return { delegate: delegate.address, to, value, end, nonce, typed, args, signature, reserve, settle }
  }
  const [delegates, payees]: Pair<Pair<Person>> = [
    [first, second],
    [shop, thief],
  ]
  return { vault, address, owner, delegates, payees, clock, terms, send, payment }
}

type Scene = Awaited<ReturnType<typeof setScene>>
type Payment = Awaited<ReturnType<Scene['payment']>>

/** All that the vault allows, as numbers that grow with access. */
async function accessOf({ address, delegates, payees }: Scene) {
  const read = (functionName: string, ...args: unknown[]) => ({ address, abi: Vault.abi, functionName, args })
  const contracts = [
    ...[read('timelock'), read('paused'), read('pendingOwner')],
    ...payees.map((payee) => read('isAllowedPayee', payee.address)),
    ...delegates.flatMap((each) => [read('termsOf', each.address), read('permissionsOf', each.address, usdc)]),
  ]
  const results: unknown[] = await chain.client.multicall({ contracts, allowFailure: false, batchSize: 0 } as never)
  const [timelock, paused, offered, shop, thief, ...rest] = results.flat().map(Number)
  const access = new Map([
    ['timelock', -Number(timelock)],
    ['pause', -Number(paused)],
    ['owner', Number(offered)],
    [payees[0].address, Number(shop)],
    [payees[1].address, Number(thief)],
  ])
  for (const { address } of delegates) {
    for (const term of ['expiry', 'pays', 'period', 'perPayment', 'perPeriod', 'permissions']) {
      const value = Number(rest.shift())
      access.set(`${address} ${term}`, term === 'period' ? -(value || Infinity) : value)
    }
  }
  return access
}

const side = fc.constantFrom<0 | 1>(0, 1)
const range = (min: number, max: number) => fc.noBias(fc.integer({ min, max }))
const step = <const K extends string, T extends object>(
  kind: K,
  weight: number,
  shape: { [N in keyof T]: fc.Arbitrary<T[N]> },
) => ({
  weight,
  arbitrary: fc.record<T>(shape).map((values) => ({ kind, ...(values as T) })),
})
const steps = fc.oneof(
  step('reserve', 10, {
    who: side,
    payee: range(0, 5),
    value: range(1, 70),
    lifetime: range(2, 40),
    reuse: range(0, 9),
  }),
  step('settle', 10, { back: range(1, 3) }),
  step('wait', 2, { seconds: range(5, 50) }),
  step('change', 4, { what: range(0, 15), who: side, size: range(20, 160), hostile: range(0, 4) }),
  step('repeat', 4, { back: range(1, 3) }),
)

/** An owner's call, and the start of the names in `accessOf` that it is about. */
function changeOf({ delegates, payees, terms, clock }: Scene, what: number, who: 0 | 1, size: number): [Hex, string] {
  const [{ address: delegate }, { address: payee }] = [delegates[who], payees[who]]
  const changes: [Hex, string][] = [
    [vaultCall('grant', delegate, { ...terms, perPeriod: BigInt(size) }), delegate],
    [vaultCall('grant', delegate, { ...terms, perPayment: BigInt(size), period: size }), delegate],
    [vaultCall('grant', delegate, { ...terms, expiry: clock.now + size }), delegate],
    [vaultCall('grant', delegate, terms), delegate],
    [vaultCall('revoke', delegate), delegate],
    [vaultCall('permit', delegate, usdc, BigInt(size % 2)), delegate],
    [vaultCall('setPayee', payee, true), payee],
    [vaultCall('setPayee', payee, size % 2 === 0), payee],
    [vaultCall('setAnyPayee', size % 2 === 0), 'anyone'],
    [vaultCall('setTimelock', size >> 3), 'timelock'],
    [vaultCall('transferOwnership', delegate), 'owner'],
    [vaultCall('pause'), 'pause'],
  ]
  return changes[what] ?? [vaultCall('unpause'), 'pause']
}

test('whatever delegates send, value leaves only within the limits, and nothing skips the timelock', async () => {
  const seen = { settled: 0, refused: 0, waited: 0 }
  const run = fc.asyncProperty(fc.array(steps, { minLength: 110, maxLength: 110 }), async (script) => {
    const scene = await setScene(10)
    const { clock, delegates, payees, owner, send } = scene
    const made: Payment[] = []
    const paid: (Payment & { at: number })[] = []
    const voided = new Set<Payment>()
    const calls: [Hex, string][] = []
    /** When each call was first made, since it last took effect or was undone. */
    const asked = new Map<Hex, { at: number; about: string }>()
    let access = await accessOf(scene)

    async function settle(payment: Payment): Promise<void> {
      if (!(await payment.settle())) return void seen.refused++
      const term = (key: string) => Number(access.get(`${payment.delegate} ${key}`))
      paid.push({ ...payment, at: clock.now })
      const recent = paid.filter(({ delegate, at }) => delegate === payment.delegate && at > clock.now + term('period'))
      expect(recent.reduce((sum, { value }) => sum + Number(value), 0)).toBeLessThanOrEqual(term('perPeriod'))
      expect(Number(payment.value)).toBeLessThanOrEqual(term('perPayment'))
      expect(clock.now).toBeLessThan(term('expiry'))
      expect([access.get(payment.to), access.get('pause') === 0, voided.has(payment)]).toEqual([1, true, false])
      seen.settled++
    }

    async function change([call, about]: [Hex, string], sender: Person): Promise<void> {
      const done = await send(sender, call)
      const before = access
      access = await accessOf(scene)
      if (sender !== owner) return expect([done, access]).toEqual([false, before])
      const moved = (sign: number) =>
        [...access].filter(([key, now]) => Math.sign(now - Number(before.get(key))) === sign)
      const timelock = -Number(before.get('timelock'))
      if (moved(1).length > 0) {
        expect(clock.now - (asked.get(call)?.at ?? clock.now)).toBeGreaterThanOrEqual(timelock)
        asked.delete(call)
        seen.waited++
      } else if (moved(-1).length > 0) {
        for (const [other, each] of asked) if (each.about === about || about === 'timelock') asked.delete(other)
      } else if (done && !asked.has(call)) asked.set(call, { at: clock.now, about })
      for (const [key] of moved(-1).filter(([key]) => !key.endsWith('permissions'))) {
        for (const one of made) if (key === 'pause' || key === one.to || key.startsWith(one.delegate)) voided.add(one)
      }
    }

    for (const next of script) {
      if (next.kind === 'wait') clock.now += next.seconds
      if (next.kind === 'reserve') {
        const nonce = (next.reuse === 0 && made.at(-1)?.nonce) || toHex(made.length + 1, { size: 32 })
        const payee = payees[next.payee === 0 ? 1 : 0].address
        const payment = await scene.payment(delegates[next.who], payee, BigInt(next.value), next.lifetime, nonce)
        // One that was refused is kept too, for the delegate to try at the token anyway.
        made.push(payment)
        await payment.reserve()
      }
      if (next.kind === 'change') {
        const call = changeOf(scene, next.what, next.who, next.size)
        calls.push(call)
        await change(call, next.hostile === 0 ? delegates[next.who] : owner)
      }
      const [payment, call] = 'back' in next ? [made.at(-next.back), calls.at(-next.back)] : []
      if (next.kind === 'settle' && payment) await settle(payment)
      if (next.kind === 'repeat' && call) await change(call, owner)
    }
    expect(await chain.balanceOf(scene.address)).toBe(paid.reduce((left, { value }) => left - value, funds))
  })
  await fc.assert(run, { seed: 9, numRuns: 4, endOnFailure: true })
  expect(seen.settled).toBeGreaterThan(20)
  expect(seen.refused).toBeGreaterThan(20)
  expect(seen.waited).toBeGreaterThan(3)
})

test('a reservation vouches for one transfer, and for no permit, cancellation, other token or other signer', async () => {
  const { vault, address, delegates, payees, payment, send } = await setScene(0)
  const [[agent, other], [shop]] = [delegates, payees]
  const one = await payment(agent, shop.address, 50n, 600, toHex(1, { size: 32 }))
  expect([await one.settle(), await one.reserve(), await one.reserve()]).toEqual([false, true, false])
  expect(await (await payment(other, shop.address, 1n, 600, one.nonce)).reserve()).toBe(false)

  const sign = (primaryType: string, message: object) =>
    agent.signTypedData({ domain, types, primaryType, message } as never)
  const [permit, cancellation, receipt] = await Promise.all([
    sign('Permit', { owner: address, spender: shop.address, value: 50n, nonce: 0n, deadline: 2n ** 60n }),
    sign('CancelAuthorization', { authorizer: address, nonce: one.nonce }),
    sign('ReceiveWithAuthorization', one.typed.message),
  ])
  for (const call of [
    { functionName: 'permit', args: [address, shop.address, 50n, 2n ** 60n, permit] },
    { functionName: 'cancelAuthorization', args: [address, one.nonce, cancellation] },
    { functionName: 'receiveWithAuthorization', args: [...one.args, receipt] },
  ]) {
    expect(await send(shop, encodeFunctionData({ abi: tokenAbi, ...call } as never), usdc)).toBe(false)
  }
  const permit2 = {
    name: 'Permit2',
    chainId: 84532,
    verifyingContract: '0x000000000022D473030F116dDEE9F6B43aC78BA3',
  } as const
  for (const elsewhere of [permit2, { ...domain, verifyingContract: shop.address }, { ...domain, chainId: 1 }]) {
    const typed = { ...one.typed, domain: elsewhere }
    const answer = await vault.contract.read('isValidSignature', hashTypedData(typed), await agent.signTypedData(typed))
    expect(answer).toBe('0xffffffff')
  }
  for (const data of [vaultCall('withdraw', usdc, agent.address, 1n), vaultCall('payOut', agent.address, 1n)]) {
    expect([await send(agent, data), await send(agent, vaultCall('multicall', [data]))]).toEqual([false, false])
  }
  expect([await one.settle('0x'), await one.settle(await other.signTypedData(one.typed))]).toEqual([false, false])
  expect([await one.settle(), await one.settle(), await chain.balanceOf(address)]).toEqual([true, false, funds - 50n])
})

test('an unused allowance comes back once, by itself, and a spent one after exactly a period', async () => {
  const { delegates, payees, payment, clock } = await setScene(0)
  let nonce = 0
  const pay = (value: bigint, lifetime: number) =>
    payment(delegates[0], payees[0].address, value, lifetime, toHex(++nonce, { size: 32 }))
  const reserveAt = async (time: number, value: bigint) => {
    clock.now = time - 1
    return (await pay(value, 500)).reserve()
  }
  const [unused, used] = [await pay(60n, 20), await pay(40n, 10)]
  expect([await unused.reserve(), await used.reserve(), await used.settle()]).toEqual([true, true, true])
  expect([await reserveAt(unused.end - 1, 1n), await reserveAt(unused.end, 60n)]).toEqual([false, true])
  expect([await unused.settle(), await reserveAt(unused.end + 5, 1n)]).toEqual([false, false])
  expect([await reserveAt(used.end + 59, 40n), await reserveAt(used.end + 60, 40n)]).toEqual([false, true])
})

test('a queued change waits, lapses, and dies with a removal, a cancellation or a new owner', async () => {
  const { vault, owner, delegates, payees, clock, send } = await setScene(100)
  const thief = payees[1].address
  const allow = vaultCall('setPayee', thief, true)
  const allowedAfter = async (seconds: number) => {
    clock.now += seconds
    await send(owner, allow)
    return vault.contract.read('isAllowedPayee', thief)
  }
  expect([await allowedAfter(0), await allowedAfter(98), await allowedAfter(15 * 86_400)]).toEqual([
    false,
    false,
    false,
  ])
  await send(owner, vaultCall('setPayee', thief, false))
  expect(await allowedAfter(100)).toBe(false)
  await send(owner, vaultCall('cancel', (await vault.timelock.queue())[0]?.id ?? '0x'))
  expect([await allowedAfter(100), await allowedAfter(99)]).toEqual([false, true])

  const [heir] = delegates
  const offer = vaultCall('transferOwnership', heir.address)
  await send(owner, vaultCall('multicall', [offer, vaultCall('setAnyPayee', true)]))
  expect(await send(heir, vaultCall('acceptOwnership'))).toBe(false)
  clock.now += 100
  expect([await send(owner, offer), await send(heir, vaultCall('acceptOwnership'))]).toEqual([true, true])
  expect(await vault.timelock.queue()).toEqual([])
})
