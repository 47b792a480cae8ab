import { formatMoney } from '../../values/money.js'
import type { MarketPolicy } from '../../vault/index.js'
import { formatLimit } from '../../vault/module-input.js'
import { table } from '../buyer/text.js'
import { print } from '../output.js'
import type { VaultOptions } from './command.js'
import { chosenVault } from './environment.js'
import { printOutcome } from './text.js'

export function marketCommands(kind: 'lend' | 'earn') {
  const move =
    (way: 'deposit' | 'withdraw', done: string) => async (market: string, amount: string, options: VaultOptions) => {
      const moved = await (await chosenVault(options))[kind][way](market, amount)
      print(options, moved, `${done} ${formatMoney(moved.amount, moved.asset)}.\nTransaction ${moved.transaction}`)
    }
  return {
    deposit: move('deposit', 'Deposited'),
    withdraw: move('withdraw', 'Withdrew'),
    async allow(market: string, options: VaultOptions & MarketPolicy) {
      printOutcome(options, await (await chosenVault(options))[kind].allow(market, options), 'Allowed.')
    },
    async close(market: string, options: VaultOptions & { readonly writeOff?: boolean }) {
      const markets = (await chosenVault(options))[kind]
      if (options.writeOff) printOutcome(options, await markets.writeOff(market), 'Written off.')
      else printOutcome(options, await markets.close(market), 'Closed. The position can still be withdrawn.')
    },
    async list(options: VaultOptions) {
      const markets = await (await chosenVault(options, 'read'))[kind].list()
      const rows = markets.map(({ market, asset, position, cap, maxLossBps }) => [
        market,
        position === null ? 'unknown' : formatMoney(position, asset),
        cap === 0n ? 'closed' : formatLimit(cap, asset),
        `${maxLossBps} bps`,
      ])
      const heads = ['MARKET', 'POSITION', 'CAP', 'MOST LOSS']
      print(options, { markets }, rows.length > 0 ? table([heads, ...rows]) : 'No markets.')
    },
  }
}
