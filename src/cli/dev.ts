import { type Command, Option } from 'commander'
import type { DevOptions } from './dev/options.js'

export function register(program: Command): void {
  program
    .command('dev')
    .description('run a throwaway local chain, funded accounts and the gateway, on loopback')
    .option('--upstream <url>', 'sell every route of this API, in place of the demo')
    .option('--price <amount>', "the price of a call, such as '$0.001'")
    .addOption(
      new Option('-c, --config <file>', "sell this config's services and offers").conflicts(['upstream', 'price']),
    )
    .option('-p, --port <port>', "the gateway's port; 0 picks a free one", '4020')
    .option('--rpc-port <port>', "the chain's port", '0')
    .option('--json', 'print the addresses and keys as JSON')
    .action(async (options: DevOptions) => (await import('./dev/run.js')).run(options))
}
