import type { Command } from 'commander'
import type { BuyOptions } from './buyer/buy.js'

export function register(program: Command): void {
  program
    .command('buy')
    .description("buy a voucher, or list an exchange's offers")
    .argument('<url>', 'the exchange, or the accept URL of an offer')
    .argument('[offer]', 'the id of the offer')
    .option('--max <amount>', "the most to pay (default: the catalogue's price)")
    .option('--network <id>', 'pay only on this network, such as eip155:8453')
    .option('--json', 'print the result as JSON')
    .action(async (url: string, offer: string | undefined, options: BuyOptions) =>
      (await import('./buyer/buy.js')).buy(url, offer, options),
    )
}
