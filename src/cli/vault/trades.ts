import { formatMoney } from '../../values/money.js'
import type { DestinationPolicy, SwapPolicy } from '../../vault/index.js'
import { formatLimit } from '../../vault/module-input.js'
import { print } from '../output.js'
import type { VaultOptions } from './command.js'
import { chosenVault } from './environment.js'
import { printOutcome } from './text.js'

interface SwapOptions extends VaultOptions {
  readonly slippageBps?: string
  readonly via?: string
  readonly quote?: boolean
}

export async function swap(from: string, to: string, amount: string, options: SwapOptions): Promise<void> {
  const { swap } = await chosenVault(options)
  const order = { from, to, amount, via: options.via, slippageBps: options.slippageBps }
  const result = options.quote ? { ...(await swap.quote(order)), transaction: null } : await swap.trade(order)
  const trade = `${formatMoney(result.amount, result.from)} for ${formatMoney(result.got, result.to)}.`
  print(options, result, options.quote ? `It would sell ${trade}` : `Sold ${trade}\nTransaction ${result.transaction}`)
}

export function setMaxSlippage(maxSlippageBps: string, options: VaultOptions): Promise<void> {
  return swapPolicy({ ...options, maxSlippageBps })
}

export async function swapPolicy(options: VaultOptions & SwapPolicy): Promise<void> {
  const changes = options.maxSlippageBps !== undefined || options.dailyLoss !== undefined
  const { swap, baseAsset } = await chosenVault(options, changes ? 'write' : 'read')
  const outcome = changes ? await swap.setPolicy(options) : undefined
  const policy = await swap.policy()
  const daily = `Daily loss limit: ${formatLimit(policy.dailyLoss, baseAsset)}`
  const text = `Most slippage: ${policy.maxSlippageBps} bps. ${daily}.`
  if (outcome) printOutcome(options, outcome, text, policy)
  else print(options, policy, text)
}

export async function bridge(amount: string, domain: string, recipient: string, options: VaultOptions): Promise<void> {
  const { bridge, baseAsset } = await chosenVault(options)
  const sent = await bridge.send(amount, { domain, recipient })
  const lines = [
    `Burned ${formatMoney(sent.amount, baseAsset)} for ${recipient} on domain ${sent.domain}.`,
    "It arrives once Circle's attestation of this transaction is handed to that network.",
    `Transaction ${sent.transaction}`,
  ]
  print(options, sent, lines.join('\n'))
}

export async function allowDestination(domain: string, recipient: string, options: VaultOptions & DestinationPolicy) {
  printOutcome(options, await (await chosenVault(options)).bridge.allow({ domain, recipient }, options), 'Allowed.')
}

export async function removeDestination(domain: string, recipient: string, options: VaultOptions): Promise<void> {
  printOutcome(options, await (await chosenVault(options)).bridge.remove({ domain, recipient }), 'Removed.')
}

export async function listDestinations(options: VaultOptions): Promise<void> {
  const { bridge, baseAsset } = await chosenVault(options, 'read')
  const destinations = await bridge.list()
  const lines = destinations.map(
    ({ domain, recipient, daily, maxFeeBps }) =>
      `${recipient.replace(/^0x0{24}/, '0x')} on domain ${domain}. Daily limit: ${formatLimit(daily, baseAsset)}. Most fee: ${maxFeeBps} bps.`,
  )
  print(options, { destinations }, lines.join('\n') || 'No destinations.')
}
