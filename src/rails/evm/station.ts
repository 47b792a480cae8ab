import { Batcher } from '../../chain/batcher.js'
import { type Chain, connectChain } from '../../chain/chain.js'
import { Sender } from '../../chain/sender.js'
import { Signer } from '../../chain/signer.js'
import type { ChainConfig } from '../../config/config.js'
import type { Ledger } from '../../ledger/ledger.js'
import type { Hex } from '../../values/address.js'
import type { Clock } from '../../values/clock.js'
import type { Log } from '../../values/log.js'
import { InputError, Problem } from '../../values/problem.js'
import { checkTokens } from './token.js'
import { Wallets } from './wallets.js'

interface Parts {
  readonly ledger: Ledger
  readonly now: Clock
  readonly log: Log
}

/** An EVM network on which this exchange has a node and a signer. */
export interface Station extends Parts {
  readonly chain: Chain
  readonly signer: Signer
  readonly sender: Sender
  /** Carries payments, by their ids in the ledger. */
  readonly batcher: Batcher
  readonly wallets: Wallets
  /** Stops at once. What is open stays in the ledger. */
  close(): Promise<void>
}

/** Connects to a network, checks the chain, the tokens and the signer's gas, and resumes its open transactions. */
export async function openStation(config: ChainConfig, signerKey: Hex, parts: Parts): Promise<Station> {
  const { ledger, log } = parts
  const chain = await connectChain(config, log)
  const signer = new Signer(signerKey, config, chain.rpc, chain.curve)
  const sender = new Sender({ ...config, ...parts, rpc: chain.rpc, signer })
  const close = async () => {
    await Promise.all([sender.close(), chain.rpc.close()])
  }
  try {
    await checkTokens(chain)
    await sender.affordableGas().catch((error) => {
      if (!(error instanceof Problem)) throw error
      const fatal = error.code === 'signer_out_of_gas' && !config.startWithoutGas
      if (!fatal) return log.warn({ reason: error.message }, 'payments are on hold')
      throw new InputError(
        `${config.network}: the signer ${signer.address} has too little of the native coin to pay for gas. Send it some.`,
      )
    })
    await sender.adoptOrphans()
  } catch (error) {
    await close()
    throw error
  }
  const batcher = new Batcher(sender, chain.reader.multicall, (...marked) => ledger.payments.markSent(...marked))
  return { ...parts, chain, signer, sender, batcher, wallets: new Wallets(chain.rpc), close }
}
