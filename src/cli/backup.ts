import type { Command } from 'commander'
import { print } from './output.js'
import { stopRequested } from './signals.js'

export function register(program: Command): void {
  program
    .command('backup')
    .description('write the ledger to a new SQLite file, while it is in use')
    .argument('<file>', 'the file to write')
    .option('-c, --config <file>', 'the config file', 'scrip.yaml')
    .option('--json', 'print the result as JSON')
    .action(async (file: string, options: { config: string; json?: boolean }) => {
      const [{ backup }, { readSettings }] = await Promise.all([
        import('../operations/backup.js'),
        import('../operations/settings.js'),
      ])
      const stop = new AbortController()
      void stopRequested().then(() => stop.abort(new Error('the backup was interrupted')))
      const result = await backup(await readSettings(options.config), file, { signal: stop.signal })
      print(options, result, `Wrote ${result.file}: ${result.bytes} bytes, ${result.rows.journal} journal entries.`)
    })
}
