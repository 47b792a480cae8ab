import type { Command } from 'commander'
import { withRequest } from './call.js'

const actions = () => import('./buyer/channel.js')

export function register(program: Command): void {
  const channel = program
    .command('channel')
    .description('pay a seller from one deposit, with no transaction for each call')
  withRequest(channel.command('open'))
    .description('call a priced route with a deposit, which opens a channel or tops it up')
    .requiredOption('--deposit <amount>', "what to put in the channel, such as '$1'")
    .option('--max-withdraw-delay <duration>', 'the longest wait to accept for a forced withdrawal (default: 1d)')
    .option('--json', 'print the channel, the status, the body and the receipt as one JSON object')
    .action(async (url, options) => (await actions()).open(url, options))
  channel
    .command('list')
    .description('list the stored channels')
    .argument('[url]', 'only those at this seller')
    .option('--all', 'with those that are closed')
    .option('--json', 'print the result as JSON')
    .action(async (url, options) => (await actions()).list(url, options))
  channel
    .command('close')
    .description('take back what is left in a channel')
    .argument('<channel>', "the channel's id, or its seller's URL")
    .option('--force', 'withdraw on chain, without the seller: run it to start, and again after the delay to finish')
    .option('--json', 'print the result as JSON')
    .action(async (name, options) => (await actions()).close(name, options))
}
