import type { Command } from 'commander'
import type { PublishOptions } from './documents/publish.js'

export function register(program: Command): void {
  program
    .command('publish')
    .description('encrypt a file and put it on sale under a new DID')
    .argument('<file>', 'the file to sell')
    .requiredOption('--price <amount>', "what a buyer pays, such as '$1'")
    .option('--url <url>', 'the exchange', 'http://127.0.0.1:4020')
    .option('--network <id>', "where it is sold (default: the exchange's first network with contracts)")
    .option('--json', 'print the result as JSON')
    .action(async (file: string, options: PublishOptions) =>
      (await import('./documents/publish.js')).publish(file, options),
    )
}
