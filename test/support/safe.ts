import { createRequire } from 'node:module'
import { type Address, encodeFunctionData, type Hex, numberToHex, serializeErc6492Signature, zeroAddress } from 'viem'
import { generatePrivateKey, privateKeyToAccount } from 'viem/accounts'
import { hashTypedData } from 'viem/utils'
import type { TestChain } from './chain.js'
import { usdc } from './x402.js'

const artifact = (path: string) =>
  createRequire(import.meta.url)(`@safe-global/safe-smart-account/build/artifacts/contracts/${path}.json`)
const [safe, proxyFactory, handler] = [
  'Safe.sol/Safe',
  'proxies/SafeProxyFactory.sol/SafeProxyFactory',
  'handler/CompatibilityFallbackHandler.sol/CompatibilityFallbackHandler',
].map(artifact)

/** Safe's own contracts, from its package. */
export async function installSafe(chain: TestChain) {
  const account = privateKeyToAccount(await chain.gasKey())
  const deploy = async ({ abi, bytecode }: typeof safe) => {
    const hash = await chain.client.deployContract({ abi, bytecode, account })
    return (await chain.client.waitForTransactionReceipt({ hash })).contractAddress as Address
  }
  const [singleton, factory, fallback] = [await deploy(safe), await deploy(proxyFactory), await deploy(handler)]

  /** A funded Safe, as an account that signs typed data. Until it is deployed, it signs by ERC-6492. */
  async function wallet(units: bigint, { owners: count = 1, deployed = true } = {}) {
    const owners = Array.from({ length: count }, () => privateKeyToAccount(generatePrivateKey())).sort((one, other) =>
      BigInt(one.address) < BigInt(other.address) ? -1 : 1,
    )
    const setup = [
      owners.map(({ address }) => address),
      count,
      zeroAddress,
      '0x',
      fallback,
      zeroAddress,
      0,
      zeroAddress,
    ]
    const initializer = encodeFunctionData({ abi: safe.abi, functionName: 'setup', args: setup })
    const data = encodeFunctionData({
      abi: proxyFactory.abi,
      functionName: 'createProxyWithNonce',
      args: [singleton, initializer, 0],
    })
    const address: Address = `0x${(await chain.client.call({ to: factory, data })).data?.slice(-40)}`
    if (deployed) await chain.operator.send(factory, data)
    await chain.rpc('anvil_dealERC20', [address, usdc, numberToHex(units)])

    async function signTypedData(typed: Parameters<typeof hashTypedData>[0]): Promise<Hex> {
      const message = {
        domain: { chainId: 84532, verifyingContract: address },
        types: { SafeMessage: [{ name: 'message', type: 'bytes' }] },
        primaryType: 'SafeMessage',
        message: { message: hashTypedData(typed) },
      } as const
      const parts = await Promise.all(owners.map((owner) => owner.signTypedData(message)))
      const signature: Hex = `0x${parts.map((part) => part.slice(2)).join('')}`
      return deployed ? signature : serializeErc6492Signature({ address: factory, data, signature })
    }
    return { ...privateKeyToAccount(generatePrivateKey()), address, signTypedData } as ReturnType<
      typeof privateKeyToAccount
    >
  }

  return { factory, wallet }
}
