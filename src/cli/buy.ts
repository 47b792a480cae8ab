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
    .option('--holder <address>', 'buy it for someone else, who makes their own key')
    .option('--vault <address>', 'pay from this vault, as its delegate')
    .option('--on-chain', 'accept it in the registry, through SCRIP_RPC_URL, even if it could be bought with no gas')
    .option('--token <address>', 'on chain, the token other than USDC to pay in, or native')
    .option('--max-units <count>', 'the most to pay in that token, in its smallest unit')
    .option('--idempotency-key <text>', 'on chain, runs with the same key pay once')
    .option('--json', 'print the result as JSON')
    .action(async (url: string, offer: string | undefined, options: BuyOptions) =>
      (await import('./buyer/buy.js')).buy(url, offer, options),
    )
}
