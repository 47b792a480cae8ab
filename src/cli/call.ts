import type { Command } from 'commander'
import type { CallOptions } from './buyer/call.js'

export function register(program: Command): void {
  withRequest(program.command('call'))
    .description('call an API with a stored voucher or an open channel, or pay for the call')
    .option('--key <key>', "use this voucher's key alone, and never pay")
    .option('--vault <address>', 'pay from this vault, as its delegate')
    .option('--json', 'print the status, the body and the receipt as one JSON object')
    .action(async (url: string, options: CallOptions) => (await import('./buyer/call.js')).call(url, options))
}

/** The arguments of a command that makes a paid call. */
export function withRequest(command: Command): Command {
  return command
    .argument('<url>')
    .option('-X, --request <method>', 'the method (default: GET, or POST with --data)')
    .option('-H, --header <line>', "a header, such as 'Accept: text/csv'; may be repeated", append)
    .option('-d, --data <body>', 'the body: text, @FILE, or @- for standard input')
    .option('--max <amount>', "the most to pay for the call (default: '$1')")
    .option('--budget <amount>', 'the most to sign for in all')
    .option('--network <id>', 'pay only on this network, such as eip155:8453; may be repeated', append)
    .option('--retries <count>', 'how often the request may be sent again')
}

function append(value: string, earlier: string[] = []): string[] {
  return [...earlier, value]
}
