import { getBase58Decoder } from '@solana/kit'
import { generatePrivateKey } from 'viem/accounts'
import type { TestChain } from './chain.js'
import { startExchange, type TestExchangeOptions } from './exchange.js'
import { devnetUsdc, newAddress, newKey, systemProgram, TestMint } from './solana.js'
import { devnet, SolanaNode } from './solana-node.js'

export type SolanaSeller = Awaited<ReturnType<typeof startSolanaSeller>>

/** A chain with devnet's USDC, a payee who has an account for it, and a funded fee payer. */
export async function startSolanaSeller() {
  const node = new SolanaNode()
  const { url } = await node.listen()
  const usdc = new TestMint(node, devnetUsdc)
  const payTo = newAddress()
  const till = await usdc.fund(payTo, 0n)
  const { signer, secret } = await newKey()
  const setLamports = (balance: bigint) => node.put(signer.address, systemProgram, Buffer.of(), balance)
  setLamports(1_000_000_000n)

  const options = ({ chain, config, env, ...rest }: TestExchangeOptions = {}) => ({
    ...rest,
    env: { SCRIP_SOLANA_KEY: getBase58Decoder().decode(secret), ...env },
    config: { chains: { [devnet]: { rpcUrl: url, payTo, ...chain } }, ...config },
  })
  /** An exchange with no EVM network. `chain` has more keys for Solana's. */
  const start = (more?: TestExchangeOptions) =>
    startExchange({} as TestChain, { ...options(more), signerKey: generatePrivateKey() })
  return { node, url, usdc, payTo, till, feePayer: signer.address, secret, setLamports, options, start }
}
