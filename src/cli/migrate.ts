import { resolve } from 'node:path'
import type { Command } from 'commander'
import { InputError, messageOf } from '../values/problem.js'
import { print } from './output.js'

interface Options {
  readonly config: string
  readonly from?: string
  readonly to?: string
  readonly json?: boolean
}

export function register(program: Command): void {
  program
    .command('migrate')
    .description('move a SQLite ledger, or restore a backup, to an empty PostgreSQL database')
    .argument('[url]', 'the same as --to')
    .option('-c, --config <file>', 'the config file', 'scrip.yaml')
    .option('--from <file>', "the SQLite file (default: the config's database)")
    .option('--to <url>', "a postgres:// URL (default: the config's database)")
    .option('--json', 'print the result as JSON')
    .action(run)
}

/** No message repeats either end as it was typed, since a URL may hold a password. */
async function run(url: string | undefined, options: Options): Promise<void> {
  const typed = options.to ?? url
  if (url !== undefined && options.to !== undefined) throw new InputError('Name the target once: with --to, or alone.')
  if (typed === undefined && options.from === undefined) throw new InputError('Name the target: --to postgres://...')
  const [{ moveLedger }, { readSettings }, { parseDatabase }, { isPostgres }] = await Promise.all([
    import('../operations/move.js'),
    import('../operations/settings.js'),
    import('../config/locations.js'),
    import('../ledger/engines/engine.js'),
  ])
  const configured = async () => (await readSettings(options.config)).database
  let to = typed ?? (await configured())
  if (!isPostgres(to)) throw new InputError('The target must be PostgreSQL: pass --to postgres://...')
  try {
    to = parseDatabase(to)
  } catch (error) {
    throw new InputError(`The target: ${messageOf(error)}`)
  }
  const source = options.from ?? (await configured())
  if (source.includes('://'))
    throw new InputError('The source must be a SQLite file, such as a backup: pass --from FILE')

  const from = resolve(source)
  const rows = await moveLedger(from, to)
  const total = Object.values(rows).reduce((sum, count) => sum + count, 0)
  const text = [
    `Copied and verified ${total} rows from ${from}.`,
    "Serve with the target as the config's `database`, and never from that file again.",
  ]
  print(options, { from, rows }, text.join('\n'))
}
