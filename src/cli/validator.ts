import { type Command, Option } from 'commander'

export function register(program: Command): void {
  const validator = program.command('validator').description('check email addresses, URLs and domains')
  validator
    .command('serve')
    .description('sell the checks, over HTTP and MCP')
    .option('-c, --config <file>', 'the config file (default: scrip.yaml, or none if X402_WALLET_ADDRESS is set)')
    .option('--json', 'print the address as JSON')
    .action(async (options) => (await import('./validator/serve.js')).run(options))
  validator
    .command('check')
    .description('check a file on this machine, with no payment')
    .argument('<file>', 'a CSV, TSV, TXT, XLSX or XLS file')
    .option('--urls', 'check a column of URLs, not of email addresses')
    .option('--column <name>', "the column's name, or its number from 1")
    .option('-o, --output <file>', 'where to write the result (default: NAME.checked.csv, beside the file)')
    .addOption(
      new Option('--format <format>', "the result's format (default: as --output ends)").choices(['csv', 'xlsx']),
    )
    .option('--no-follow-redirects', 'stop at the first answer of each URL')
    .option('--force', 'replace the result if it exists')
    .option('--json', 'print the summary as JSON')
    .action(async (file, options) => (await import('./validator/check.js')).run(file, options))
}
