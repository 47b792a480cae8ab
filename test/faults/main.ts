// `npm run faults`: see docs/testing-faults.md.
import '../support/loopback-only.js'
import { Command, InvalidArgumentError, Option } from 'commander'
import { offences } from './judge.js'
import { type Report, type RunOptions, runFaults } from './run.js'
import { safeguardNames } from './safeguards.js'

const mostShown = 20

function wholeNumber(least: number, most: number): (typed: string) => number {
  return (typed) => {
    if (/^\d+$/.test(typed) && Number(typed) >= least && Number(typed) <= most) return Number(typed)
    throw new InvalidArgumentError(`Write a whole number from ${least} to ${most}.`)
  }
}

const { json, ...options } = new Command('npm run faults --')
  .description('drive paid calls through gateways that are being killed, and judge what happened to the money')
  .option('--seed <number>', 'decides the calls and the faults', wholeNumber(0, 2 ** 32), 1)
  .option('--kills <count>', 'how many times a gateway is killed', wholeNumber(0, 10_000), 10)
  .option('--payments <count>', 'how many payments are made', wholeNumber(1, 100_000), 500)
  .addOption(new Option('--engine <name>', 'the ledger').choices(['postgres', 'sqlite']).default('postgres'))
  .addOption(new Option('--without <safeguard>', 'remove a safeguard, to see the run fail').choices(safeguardNames))
  .option('--json', 'print the report as JSON')
  .exitOverride(({ exitCode }) => process.exit(exitCode && 2))
  .parse()
  .opts<RunOptions & { json?: true }>()

function describe({ counts, findings, logs }: Report): string {
  const row = (name: string, count: number) => `${String(count).padStart(8)}  ${name}`
  const words = (name: string) => name.replace(/[A-Z]/g, (letter) => ` ${letter.toLowerCase()}`)
  return [
    ...Object.entries(counts).map(([name, count]) => row(words(name), count)),
    '',
    ...offences.map((name) => row(name, findings.filter(({ offence }) => offence === name).length)),
    '',
    ...findings.slice(0, mostShown).map(({ offence, detail }) => `${offence}: ${detail}`),
    logs ? `Failed, with ${findings.length} findings. The gateways' logs are in ${logs}` : 'Passed.',
  ].join('\n')
}

const interrupted = new AbortController()
for (const signal of ['SIGINT', 'SIGTERM']) process.on(signal, () => interrupted.abort())

const report = await runFaults({
  ...options,
  signal: interrupted.signal,
  onKill(kills, calls) {
    if (kills % 10 === 0) console.error(`${kills} of ${options.kills} kills, ${calls} calls begun`)
  },
}).catch((error) => {
  console.error(error)
  process.exit(2)
})
if (interrupted.signal.aborted) {
  console.error('Interrupted: there is no verdict.')
  process.exit(2)
}
console.log(json ? JSON.stringify({ ...options, ...report }) : describe(report))
process.exitCode = report.findings.length > 0 ? 1 : 0
