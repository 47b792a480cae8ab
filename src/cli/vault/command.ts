import type { Command, CommandOptions } from 'commander'

export interface VaultOptions {
  readonly vault?: string
  readonly json?: boolean
}

/** A command on one vault. */
export function subcommand(parent: Command, usage: string, description: string, options?: CommandOptions): Command {
  return parent
    .command(usage, options)
    .description(description)
    .option('--vault <address>', 'the vault (default: the one from `scrip vault set`)')
    .option('--json', 'print the result as JSON')
}

/** Makes actions of a module's functions, which is loaded only when one runs. */
export function lazily<Module extends Record<keyof Module, (...args: never[]) => Promise<void>>>(
  load: () => Promise<Module>,
) {
  return (name: keyof Module) =>
    async (...args: unknown[]) =>
      (await load())[name](...(args as never[]))
}

export function append(value: string, earlier: string[] = []): string[] {
  return [...earlier, value]
}
