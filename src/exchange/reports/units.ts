import { type Config, tokensOf } from '../../config/config.js'
import { creditUnit } from '../../ledger/journal.js'
import type { Figures } from '../../ledger/reports/totals.js'
import { currency } from '../../rails/card/terms.js'
import { isDollarCoin } from '../../values/money.js'

type Known = { readonly symbol: string; readonly decimals: number }

/** What the journal's units mean, as far as the config says. */
export class Units {
  readonly #known: Map<string, Known>

  constructor(config: Config) {
    const cents = { symbol: 'USD', decimals: 2 }
    this.#known = new Map<string, Known>([
      [creditUnit, { symbol: 'credits', decimals: 0 }],
      [`stripe:live/${currency}`, cents],
      [`stripe:test/${currency}`, cents],
      ...tokensOf(config).map((token) => [`${token.network}/${token.address}`, token] as const),
    ])
  }

  describe(unit: string) {
    const { symbol = null, decimals = null } = this.#known.get(unit) ?? {}
    return { unit, symbol, decimals }
  }

  money(unit: string, amount: string | bigint) {
    return { ...this.describe(unit), amount: String(amount) }
  }

  /** In millionths of a dollar, over dollar coins and cards. Each token's sum is rounded toward zero. */
  dollars(figures: Figures, sum: 'gross' | 'refunded'): bigint {
    let total = 0n
    for (const [name, amount] of figures) {
      const token = name.startsWith(sum) ? this.#known.get(name.slice(sum.length + 1)) : undefined
      if (token && isDollarCoin(token.symbol)) total += (amount * 1_000_000n) / 10n ** BigInt(token.decimals)
    }
    return total
  }
}
