import { randomBytes } from 'node:crypto'
import { type Address, domainSeparator, getAddress, type Hex, maxUint256, parseSignature, toHex } from 'viem'
import { afterAll, beforeAll, describe, expect, test } from 'vitest'
import { OwnedWallet } from '../../../test/support/artifacts.js'
import { startTestChain, type TestChain, type Wallet } from '../../../test/support/chain.js'
import { localNetwork, usdcByNetwork } from '../../values/network.js'
import { DevUsdc } from '../artifacts.js'
import { localAccounts } from './accounts.js'

const usdc = { address: usdcByNetwork[localNetwork].address, abi: DevUsdc.abi } as const
const domain = { name: 'USDC', version: '2', chainId: 84532, verifyingContract: usdc.address }
const [{ address: sender }, { address: seller }] = localAccounts

const authorization = 'address from,address to,uint256 value,uint256 validAfter,uint256 validBefore,bytes32 nonce'
const kinds = {
  transferWithAuthorization: authorization,
  receiveWithAuthorization: authorization,
  cancelAuthorization: 'address authorizer,bytes32 nonce',
  permit: 'address owner,address spender,uint256 value,uint256 nonce,uint256 deadline',
}

// Each test also runs on Circle's bytecode, which shows that the development token behaves as the real one does.
describe.each(['dev', 'circle'] as const)('the %s token', (token) => {
  let chain: TestChain
  beforeAll(async () => {
    chain = await startTestChain({ token })
  })
  afterAll(() => chain.stop())

  test("has USDC's name, decimals and domain", async () => {
    const names = ['name', 'symbol', 'version', 'decimals', 'DOMAIN_SEPARATOR'] as const
    const values = await Promise.all(names.map((functionName) => chain.client.readContract({ ...usdc, functionName })))
    expect(values).toEqual(['USDC', 'USDC', '2', 6, domainSeparator({ domain })])
  })

  describe.each(['bytes', 'v, r, s'])('given a signature as %s', (form) => {
    async function submit(signer: Wallet, functionName: keyof typeof kinds, message: Record<string, unknown>) {
      const primaryType = functionName.replace(/^./, (letter) => letter.toUpperCase())
      const fields = kinds[functionName].split(',').map((field) => {
        const [type = '', name = ''] = field.split(' ')
        return { type, name }
      })
      const bytes = await signer.account.signTypedData({
        domain,
        types: { [primaryType]: fields },
        primaryType,
        message,
      })
      const { v, r, s } = parseSignature(bytes)
      // A permit's nonce is signed but not sent.
      const sent = fields.filter(({ name }) => functionName !== 'permit' || name !== 'nonce')
      const args = [...sent.map(({ name }) => message[name]), ...(form === 'bytes' ? [bytes] : [Number(v), r, s])]
      const call = { ...usdc, account: sender, functionName, args: args as never }
      await chain.client.simulateContract(call)
      await mined(await chain.client.writeContract(call))
    }

    const mined = (hash: Hex) => chain.client.waitForTransactionReceipt({ hash })
    const payment = (from: Address, changes = {}) => ({
      ...{ from, to: seller, value: 3n, validAfter: 0n, validBefore: maxUint256, nonce: toHex(randomBytes(32)) },
      ...changes,
    })

    test('moves the money once', async () => {
      const buyer = await chain.wallet(10n)
      const message = payment(buyer.address)
      await submit(buyer, 'transferWithAuthorization', message)
      await expect(submit(buyer, 'transferWithAuthorization', message)).rejects.toThrow(/used/i)
      expect(await chain.balanceOf(buyer.address)).toBe(7n)
    })

    test("refuses another's signature, too much, and any time outside the window", async () => {
      const [buyer, other] = await Promise.all([chain.wallet(10n), chain.wallet(10n)])
      const pay = (signer: Wallet, changes = {}) =>
        submit(signer, 'transferWithAuthorization', payment(buyer.address, changes))
      await expect(pay(other)).rejects.toThrow(/invalid ?signature/i)
      await expect(pay(buyer, { value: 11n })).rejects.toThrow(/InsufficientBalance|exceeds balance/)
      await expect(pay(buyer, { validBefore: 1000n })).rejects.toThrow(/AuthorizationTime|expired/)
      await expect(pay(buyer, { validAfter: 2n ** 47n })).rejects.toThrow(/AuthorizationTime|not yet valid/)
    })

    test('lets only the payee receive', async () => {
      const buyer = await chain.wallet(10n)
      const receive = (to: Address) => submit(buyer, 'receiveWithAuthorization', payment(buyer.address, { to }))
      await expect(receive(seller)).rejects.toThrow(/InvalidReceiver|must be the payee/)
      await receive(sender)
      expect(await chain.balanceOf(buyer.address)).toBe(7n)
    })

    test('refuses what was cancelled', async () => {
      const buyer = await chain.wallet(10n)
      const message = payment(buyer.address)
      await submit(buyer, 'cancelAuthorization', { authorizer: buyer.address, nonce: message.nonce })
      await expect(submit(buyer, 'transferWithAuthorization', message)).rejects.toThrow(/used/i)
    })

    test('takes a permit once, and only before its deadline', async () => {
      const owner = await chain.wallet(0n)
      const permit = { owner: owner.address, spender: seller, value: 5n, nonce: 0n, deadline: maxUint256 }
      await expect(submit(owner, 'permit', { ...permit, deadline: 1000n })).rejects.toThrow(/expired/i)
      await submit(owner, 'permit', permit)
      await expect(submit(owner, 'permit', permit)).rejects.toThrow(/invalid ?signature/i)
      expect(
        await chain.client.readContract({ ...usdc, functionName: 'allowance', args: [owner.address, seller] }),
      ).toBe(5n)
    })

    test('asks an account with code whether it signed', async () => {
      const [owner, other] = await Promise.all([chain.wallet(0n), chain.wallet(0n)])
      const receipt = await mined(
        await chain.client.deployContract({ ...OwnedWallet, account: sender, args: [owner.address] }),
      )
      const wallet = getAddress(String(receipt.contractAddress))
      await chain.fund(wallet, 10n)
      await expect(submit(other, 'transferWithAuthorization', payment(wallet))).rejects.toThrow(/invalid ?signature/i)
      await submit(owner, 'transferWithAuthorization', payment(wallet))
      expect(await chain.balanceOf(wallet)).toBe(7n)
    })
  })
})
