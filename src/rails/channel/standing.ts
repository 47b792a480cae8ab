import { toFunctionSelector } from 'viem/utils'
import type { Chain } from '../../chain/chain.js'
import { word } from '../../chain/multicall.js'
import type { Reading } from '../../chain/reader.js'
import { ChainUnavailable } from '../../chain/rpc.js'
import { type Channel, least, type Standing } from '../../ledger/channel.js'
import type { NamedChannel } from '../../ledger/channels.js'
import type { Hex } from '../../values/address.js'
import { unavailable } from '../evm/erc20.js'
import type { Station } from '../evm/station.js'
import { channelsAddress } from './contract.js'

const getters = ['channels', 'pendingWithdrawals', 'refundNonce'].map((name) => toFunctionSelector(`${name}(bytes32)`))

/** A channel on chain. What is in the seller's favour counts once it is confirmed, and the rest at once. */
export async function readStanding({ reader, config }: Chain, id: Hex): Promise<Standing> {
  const calls = getters.map((selector) => ({ to: channelsAddress, data: `${selector}${word(id)}` as const }))
  const newest = await reader.latest(calls).catch(unavailable)
  const latest = decode(newest)
  if (config.confirmations === 1) return latest
  const confirmed = decode(
    await reader.at(Math.max(0, newest.block - config.confirmations + 1), calls).catch(unavailable),
  )
  const { withdrawing, withdrawingSince } = latest
  return { ...confirmed, balance: least(confirmed.balance, latest.balance), withdrawing, withdrawingSince }
}

function decode({ results, block }: Reading): Standing {
  const words = results.map((result) => result?.slice(2)).join('')
  if (words.length !== 5 * 64) throw new ChainUnavailable('the channel contract did not answer')
  const at = (place: number) => BigInt(`0x${words.slice(64 * place, 64 * (place + 1))}`)
  return {
    ...{ balance: at(0), claimed: at(1), withdrawing: at(2) },
    ...{ withdrawingSince: Number(at(3)), nonce: Number(at(4)), asOf: block },
  }
}

/** Brings the ledger's row of a channel up to date with the chain, and makes one if there is none. */
export async function refresh({ chain, ledger, now }: Station, { id, network, terms }: NamedChannel): Promise<Channel> {
  const checkedAt = now()
  return ledger.channels.observe({ id, network, terms, checkedAt, standing: await readStanding(chain, id) })
}
