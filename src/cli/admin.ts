import type { Command } from 'commander'
import type { Specs } from '../api/management/specs.js'
import { twins } from './admin/commands.js'

export function register(program: Command): void {
  const admin = program.command('admin').description('see and manage a running exchange, with SCRIP_ADMIN_TOKEN')
  for (const [route, { usage, summary, options = {} }] of Object.entries(twins)) {
    const command = admin.command(usage).description(summary)
    for (const [name, [value, help]] of Object.entries(options)) {
      command.option(`--${name.replace(/[A-Z]/g, (letter) => `-${letter.toLowerCase()}`)} ${value}`.trim(), help)
    }
    if (/^(grant|create|add|start|resend)/.test(route)) {
      command.option('--idempotency-key <key>', 'a repeat with the same key does nothing twice')
    }
    command
      .option('--url <url>', 'the exchange', 'http://127.0.0.1:4020')
      .option('--json', 'print the result as JSON')
      .action(async () => {
        const named = command.registeredArguments.map((argument, index) => [argument.name(), command.args[index]])
        const { run } = await import('./admin/run.js')
        await run(route as keyof Specs, Object.fromEntries(named), command.opts())
      })
  }
}
