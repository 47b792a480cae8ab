import { randomBytes } from 'node:crypto'
import { ExactEvmScheme } from '@x402/evm'
import { wrapFetchWithPaymentFromConfig, x402Client, x402HTTPClient } from '@x402/fetch'
import { type Address, type Hex, type PrivateKeyAccount, parseAbi, parseSignature } from 'viem'
import { privateKeyToAccount } from 'viem/accounts'
import { localNetwork, usdcByNetwork } from '../../src/values/network.js'
import type { TestChain } from './chain.js'

export const usdc = usdcByNetwork[localNetwork].address

const schemesOf = (account: PrivateKeyAccount) => ({
  schemes: [{ network: localNetwork, client: new ExactEvmScheme(account) }] as const,
})

/** The official client, with its default settings. */
export function officialFetch(account: PrivateKeyAccount) {
  return wrapFetchWithPaymentFromConfig(fetch, { schemes: [...schemesOf(account).schemes] })
}

/** The header that the official client would send in answer to a 402. */
export async function officialPayment(account: PrivateKeyAccount, refusal: Response): Promise<Record<string, string>> {
  const client = x402Client.fromConfig({ schemes: [...schemesOf(account).schemes] })
  const http = new x402HTTPClient(client)
  const required = http.getPaymentRequiredResponse((name) => refusal.headers.get(name))
  return http.encodePaymentSignatureHeader(await client.createPaymentPayload(required))
}

export interface Terms {
  readonly to: Address
  readonly value?: bigint
  readonly validAfter?: bigint
  readonly validBefore?: bigint
  readonly nonce?: Hex
  readonly asset?: Address
  readonly chainId?: number
}

const words = [
  'from address',
  'to address',
  'value uint256',
  'validAfter uint256',
  'validBefore uint256',
  'nonce bytes32',
]
const fieldsOf = (list: string[]) =>
  list.map((word) => word.split(' ')).map(([name = '', type = '']) => ({ name, type }))
const domain = { name: 'USDC', version: '2', chainId: 84532, verifyingContract: usdc }

export function inSeconds(seconds: number): bigint {
  return BigInt(Math.floor(Date.now() / 1000) + seconds)
}

/** A payment on any terms, for what the official client would never send. */
export async function signPayment(account: PrivateKeyAccount, terms: Terms) {
  const { to, value = 1000n, validAfter = 0n, validBefore = inSeconds(600), asset = usdc, chainId = 84532 } = terms
  const nonce: Hex = terms.nonce ?? `0x${randomBytes(32).toString('hex')}`
  const authorization = { from: account.address, to, value, validAfter, validBefore, nonce }
  const signature = await account.signTypedData({
    domain: { ...domain, chainId, verifyingContract: asset },
    types: { TransferWithAuthorization: fieldsOf(words) },
    primaryType: 'TransferWithAuthorization',
    message: authorization,
  })
  const accepted = {
    scheme: 'exact',
    network: `eip155:${chainId}`,
    asset,
    amount: value,
    payTo: to,
    maxTimeoutSeconds: 300,
  }
  const payload = { x402Version: 2, accepted, payload: { authorization, signature } }
  return { authorization, signature, payload, headers: paymentHeader(payload) }
}

export type Signed = Awaited<ReturnType<typeof signPayment>>

export function paymentHeader(payload: object): { 'payment-signature': string } {
  const json = JSON.stringify(payload, (_name, value) => (typeof value === 'bigint' ? String(value) : value))
  return { 'payment-signature': Buffer.from(json).toString('base64') }
}

export function decodeHeader(response: Response, name: string) {
  return JSON.parse(Buffer.from(response.headers.get(name) ?? '', 'base64').toString())
}

const abi = parseAbi([
  'function transferWithAuthorization(address,address,uint256,uint256,uint256,bytes32,bytes)',
  'function cancelAuthorization(address,bytes32,uint8,bytes32,bytes32)',
])

/** Puts a payment on chain from another account than the gateway's. */
export async function submit(chain: TestChain, { authorization, signature }: Signed): Promise<Hex> {
  const { from, to, value, validAfter, validBefore, nonce } = authorization
  const args = [from, to, value, validAfter, validBefore, nonce, signature] as const
  const account = privateKeyToAccount(await chain.gasKey())
  const hash = await chain.client.writeContract({
    address: usdc,
    abi,
    functionName: 'transferWithAuthorization',
    args,
    account,
  })
  return (await chain.client.waitForTransactionReceipt({ hash })).transactionHash
}

export async function cancel(chain: TestChain, payer: PrivateKeyAccount, nonce: Hex): Promise<void> {
  const { r, s, yParity } = parseSignature(
    await payer.signTypedData({
      domain,
      types: { CancelAuthorization: fieldsOf(['authorizer address', 'nonce bytes32']) },
      primaryType: 'CancelAuthorization',
      message: { authorizer: payer.address, nonce },
    }),
  )
  const args = [payer.address, nonce, 27 + yParity, r, s] as const
  const account = privateKeyToAccount(await chain.gasKey())
  const hash = await chain.client.writeContract({
    address: usdc,
    abi,
    functionName: 'cancelAuthorization',
    args,
    account,
  })
  await chain.client.waitForTransactionReceipt({ hash })
}

/** Moves all of a payer's money elsewhere. */
export async function drain(chain: TestChain, payer: PrivateKeyAccount): Promise<void> {
  const to = '0x000000000000000000000000000000000000dEaD'
  await submit(chain, await signPayment(payer, { to, value: await chain.balanceOf(payer.address) }))
}
