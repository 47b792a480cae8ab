import { type PrivateKeyAccount, privateKeyToAccount } from 'viem/accounts'
import { getContractAddress } from 'viem/utils'
import { hexOf } from '../../chain/curve.js'
import { type ContractCall, word } from '../../chain/multicall.js'
import { Delegations } from '../../ledger/delegations.js'
import type { Address, Hex } from '../../values/address.js'
import { pause, within } from '../../values/clock.js'
import { Problem } from '../../values/problem.js'
import type { Station } from '../evm/station.js'

/** The deterministic deployment proxy, which most EVM networks have. It takes a salt, then creation code. */
const deployer: Address = '0x4e59b44847b379578588920cA78FbF26c0B4956C'
const salt: Hex = `0x${word(0)}`
const deployEvery = 60_000
const askEvery = 100

/** The key that signs pulls. It is the same on every node, whichever key pays that node's gas. */
export function stewardOf(derive: (purpose: string) => Buffer): PrivateKeyAccount {
  return privateKeyToAccount(hexOf(derive('delegation steward')))
}

/** The contract that obeys this steward. The first to ask for it has it deployed. */
export async function spenderOn(station: Station, steward: Address): Promise<Address> {
  const { ledger, chain } = station
  const book = new Delegations(ledger.store)
  const { network } = chain.config
  const known = await book.spender(network, steward)
  if (known) return known
  await book.recordSpender(network, steward, await deploy(station, steward))
  return spenderOn(station, steward)
}

async function deploy(station: Station, steward: Address): Promise<Address> {
  const { chain, signer, sender, ledger, now } = station
  const { network, settleTimeout } = chain.config
  const { Spender } = await import('../../chain/artifacts.js')
  const bytecode: Hex = `${Spender.bytecode}${word(steward)}`
  const address = getContractAddress({ opcode: 'CREATE2', from: deployer, salt, bytecode })
  const exists = async (at: Address) => (await chain.rpc.request<Hex>('eth_getCode', [at, 'latest'])).length > 2
  if (await exists(address)) return address
  if (!(await exists(deployer))) {
    const detail = `Delegations need the deterministic deployment proxy at ${deployer}, and ${network} lacks it. Pay with a signature.`
    throw new Problem(501, 'delegations_unavailable', detail)
  }
  await sender.affordableGas()
  // A second deployment would fail, and burn all of its gas.
  const turn = { id: `spender/${network}/${steward}/${Math.floor(now() / deployEvery)}`, until: now() + deployEvery }
  const end = performance.now() + settleTimeout
  if (await ledger.claimOnce(turn)) {
    const call: ContractCall = { to: deployer, data: `${salt}${bytecode.slice(2)}` }
    await send(
      station,
      call,
      BigInt(await chain.rpc.request<Hex>('eth_estimateGas', [{ ...call, from: signer.address }])),
    )
  }
  for (; !(await exists(address)); await pause(askEvery)) {
    if (performance.now() < end) continue
    const detail = 'The contract that delegations use is still being deployed. Retry in a moment.'
    throw new Problem(503, 'chain_unavailable', detail, { retryAfter: 5 })
  }
  return address
}

/** Sends a call that moves no money, and waits for it as long as a payment would. Only the chain says what it did. */
export async function send({ sender, chain, now }: Station, call: ContractCall, gas: bigint): Promise<void> {
  const draft = { ...call, gas: gas + gas / 4n, deadline: now() + 300_000 }
  await within(
    chain.config.settleTimeout,
    sender.send(async () => draft),
  )
}
