import { type Chain, connectChain } from '../chain/chain.js'
import { Sender } from '../chain/sender.js'
import { Signer } from '../chain/signer.js'
import type { ChainConfig } from '../config/config.js'
import type { Ledger } from '../ledger/ledger.js'
import type { Hex } from '../values/address.js'
import type { Clock } from '../values/clock.js'
import type { Log } from '../values/log.js'
import { InputError, Problem } from '../values/problem.js'
import { Eip3009Settler } from './eip3009/settler.js'
import { checkToken } from './eip3009/token.js'
import { Eip3009Verifier } from './eip3009/verifier.js'
import type { Rail } from './rail.js'
import { x402 } from './x402/x402.js'

interface Parts {
  readonly ledger: Ledger
  readonly signerKey: Hex
  readonly now: Clock
  readonly log: Log
}

/** A network on which payments are taken. */
export interface Station {
  readonly chain: Chain
  readonly signer: Signer
  readonly sender: Sender
  readonly settler: Eip3009Settler
  readonly verifier: Eip3009Verifier
  /** Stops at once. What is open stays in the ledger. */
  close(): Promise<void>
}

/** Every way to pay. A new rail is registered here. */
export function railsFor(stations: readonly Station[]): Rail[] {
  const eip3009 = new Map(stations.map(({ chain, verifier }) => [chain.config.network, verifier]))
  return [x402(eip3009)]
}

/** Connects to a network, checks the chain, the token and the signer's gas, and resumes what was left open. */
export async function openStation(config: ChainConfig, { ledger, signerKey, now, log }: Parts): Promise<Station> {
  const chain = await connectChain(config, log)
  const signer = new Signer(signerKey, config, chain.rpc, chain.curve)
  const sender = new Sender({ ...config, rpc: chain.rpc, signer, ledger, now, log })
  const parts = { chain, sender, ledger, now, log }
  const settler = new Eip3009Settler(parts)
  const close = async () => {
    settler.stop()
    await Promise.all([sender.close(), chain.rpc.close(), settler.idle()])
  }
  try {
    await checkToken(chain)
    await sender.affordableGas().catch((error) => {
      if (!(error instanceof Problem)) throw error
      if (error.code !== 'signer_out_of_gas') return log.warn({ reason: error.message }, 'payments are on hold')
      throw new InputError(
        `${config.network}: the signer ${signer.address} has too little of the native coin to pay for gas. Send it some.`,
      )
    })
    await sender.adoptOrphans()
    await settler.adoptOrphans()
  } catch (error) {
    await close()
    throw error
  }
  return { chain, signer, sender, settler, verifier: new Eip3009Verifier(parts, settler), close }
}
