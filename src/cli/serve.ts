import { setFlagsFromString } from 'node:v8'
import type { Command } from 'commander'
import { print } from './output.js'
import { stopRequested } from './signals.js'

export function register(program: Command): void {
  program
    .command('serve')
    .description('run the gateway on real nodes')
    .option('-c, --config <file>', 'the config file', 'scrip.yaml')
    .option('--json', 'print the address as JSON')
    .action(async (options: { config: string; json?: boolean }) => {
      // On a large machine V8 lets garbage reach several times the live heap, which shows as memory that swings.
      setFlagsFromString('--heap-growing-percent=30')
      const { readConfig, serve } = await import('../index.js')
      const server = await serve(await readConfig(options.config))
      const stop = stopRequested()
      print(options, { url: server.url }, `Scrip is selling at ${server.url}`)
      await stop
      await server.close()
    })
}
