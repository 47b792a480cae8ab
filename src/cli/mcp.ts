import type { Command } from 'commander'
import type { CallOptions } from './buyer/call.js'

export function register(program: Command): void {
  program
    .command('mcp')
    .description('let an MCP host use a paid server: a bridge on standard input and output that pays')
    .argument('<url>')
    .option('--budget <amount>', 'the most to sign for until the bridge ends; without it, only vouchers are used')
    .option('--max <amount>', "the most to pay for one call (default: '$1')")
    .option('--network <id>', 'pay only on this network; may be repeated', (id, ids: string[] = []) => [...ids, id])
    .option('--key <key>', "use this voucher's key or access token alone, and never pay")
    .option('--json', 'changes nothing: the output is always JSON-RPC')
    .action(async (url: string, options: CallOptions) => (await import('./mcp-bridge.js')).bridge(url, options))
}
