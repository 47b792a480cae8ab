import { type ClientEvmSigner, ExactEvmScheme, PERMIT2_ADDRESS, UptoEvmScheme } from '@x402/evm'
import { wrapFetchWithPayment, x402Client, x402HTTPClient } from '@x402/fetch'
import {
  type Address,
  encodeFunctionData,
  erc20Abi,
  type Hex,
  maxUint256,
  type PrivateKeyAccount,
  parseEther,
} from 'viem'
import { generatePrivateKey, privateKeyToAccount } from 'viem/accounts'
import { installPermit2 } from '../../src/chain/local/permit2.js'
import type { ContractCall } from '../../src/chain/multicall.js'
import { localNetwork } from '../../src/values/network.js'
import { BareToken } from './artifacts.js'
import type { TestChain } from './chain.js'
import { decodeHeader, paymentHeader, usdc } from './x402.js'

/** A token with no EIP-3009 and no EIP-2612, whose calls return nothing. */
export const bare: Address = '0x0000000000000000000000000000000000002020'
export const bareAsset = { address: bare, symbol: 'USDT', decimals: 6, transfer: 'permit2' }

export async function addPermit2({ operator }: TestChain): Promise<void> {
  await Promise.all([installPermit2(operator), operator.place(bare, BareToken.bytecode)])
}

/** Sends a call from any address, and waits for it to succeed. */
export async function sendAs({ client }: TestChain, address: Address, call: ContractCall): Promise<Hex> {
  await client.impersonateAccount({ address })
  await client.setBalance({ address, value: parseEther('1') })
  const hash = await client.sendTransaction({ ...call, account: address, gas: 1_000_000n })
  const { status } = await client.waitForTransactionReceipt({ hash })
  if (status !== 'success') throw new Error(`The call to ${call.to} reverted`)
  return hash
}

export function approve(chain: TestChain, owner: Address, token: Address, amount = maxUint256): Promise<Hex> {
  const data = encodeFunctionData({ abi: erc20Abi, functionName: 'approve', args: [PERMIT2_ADDRESS, amount] })
  return sendAs(chain, owner, { to: token, data })
}

export function mint({ operator }: TestChain, token: Address, to: Address, units: bigint): Promise<void> {
  return operator.send(token, encodeFunctionData({ abi: BareToken.abi, functionName: 'mint', args: [to, units] }))
}

export function held({ client }: TestChain, token: Address, owner: Address): Promise<bigint> {
  return client.readContract({ address: token, abi: erc20Abi, functionName: 'balanceOf', args: [owner] })
}

export async function newPayer(
  chain: TestChain,
  { token = usdc, units = 100_000n, allowance = maxUint256 } = {},
): Promise<PrivateKeyAccount> {
  const account = privateKeyToAccount(generatePrivateKey())
  await mint(chain, token, account.address, units)
  if (allowance > 0n) await approve(chain, account.address, token, allowance)
  return account
}

export type Signer = Pick<ClientEvmSigner, 'address' | 'signTypedData'>

/** The official client. Given a node, it reads its allowance, and signs a permit when it lacks one. */
function clientOf({ address, signTypedData }: Signer, chain?: TestChain): x402Client {
  const signer = { address, signTypedData, ...(chain && { readContract: chain.client.readContract }) }
  const schemes = [new ExactEvmScheme(signer), new UptoEvmScheme(signer)]
  return x402Client.fromConfig({
    schemes: schemes.map((client) => ({ network: localNetwork, client })),
    spendControls: { allowedAssets: true },
  })
}

export function permit2Fetch(signer: Signer, chain?: TestChain) {
  return wrapFetchWithPayment(fetch, clientOf(signer, chain))
}

export interface Signing {
  readonly chain?: TestChain
  /** Replaces members of the challenge's first requirement. */
  readonly terms?: object
  /** Replaces members of the Permit2 authorization, before it is signed. */
  readonly signed?: object
}

/** What the official client would send in answer to a 402. */
export async function permit2Payment(signer: Signer, refusal: Response, { chain, terms, signed }: Signing = {}) {
  const required = decodeHeader(refusal, 'payment-required')
  required.accepts = [{ ...required.accepts[0], ...terms }]
  const signTypedData: Signer['signTypedData'] = (typed) =>
    signer.signTypedData(
      typed.primaryType === 'Permit' ? typed : { ...typed, message: { ...typed.message, ...signed } },
    )
  const client = clientOf({ address: signer.address, signTypedData }, chain)
  const payment = await client.createPaymentPayload(required)
  Object.assign(payment.payload.permit2Authorization as object, signed)
  const headers = signed ? paymentHeader(payment) : new x402HTTPClient(client).encodePaymentSignatureHeader(payment)
  return { payment, headers }
}
