import type { Command } from 'commander'
import type { DownloadOptions } from './documents/download.js'

export function register(program: Command): void {
  program
    .command('download')
    .description('buy a document through escrow, and decrypt it')
    .argument('<did>', 'the document, as did:scrip:...')
    .option('--url <url>', 'the exchange', 'http://127.0.0.1:4020')
    .option('-o, --output <file>', "where to write it (default: the seller's name for it, in this folder)")
    .option('--max <amount>', 'the most to pay', '$1')
    .option('--json', 'print the result as JSON')
    .action(async (did: string, options: DownloadOptions) =>
      (await import('./documents/download.js')).download(did, options),
    )
}
