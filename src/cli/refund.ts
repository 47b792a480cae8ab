import type { Command } from 'commander'
import type { OwedReport, Refund, RefundKeys } from '../operations/refund.js'
import { parseDuration } from '../values/duration.js'
import { InputError, messageOf } from '../values/problem.js'
import { actor } from './admin/actor.js'
import { print } from './output.js'

interface Options {
  readonly config: string
  readonly owed?: boolean
  readonly olderThan?: string
  readonly json?: boolean
}

export function register(program: Command): void {
  program
    .command('refund')
    .description('give back what a charge took, in full and once')
    .argument('[charge]', "a charge's id, or the hash of a transaction that holds one payment")
    .option('-c, --config <file>', 'the config file', 'scrip.yaml')
    .option('--owed', 'refund every charge that was not delivered')
    .option('--older-than <duration>', 'with --owed, leave what has been owed for less; 0 leaves none (default: 1h)')
    .option('--json', 'print the result as JSON')
    .action(run)
}

async function run(charge: string | undefined, options: Options): Promise<void> {
  if ((charge === undefined) === !options.owed) throw new InputError('Name one charge, or pass --owed, but not both.')
  if (options.olderThan !== undefined && !options.owed) throw new InputError('--older-than goes only with --owed.')
  const olderThan = options.olderThan === undefined ? undefined : readAge(options.olderThan)
  const [{ refund, refundOwed }, { readSettings }, { createLog }] = await Promise.all([
    import('../operations/refund.js'),
    import('../operations/settings.js'),
    import('../api/logging.js'),
  ])
  const settings = await readSettings(options.config)
  const given = { keys: await keyReader(options), actor: actor(), log: createLog(process.env, 'warn') }
  if (charge !== undefined) {
    const result = await refund(settings, charge, given)
    return print(options, result, describe(result))
  }
  const report = await refundOwed(settings, { ...given, olderThan })
  print(options, report, describeOwed(report))
  if (report.failed.length > 0) process.exitCode = 1
}

function readAge(typed: string): number {
  try {
    return /^0[smhd]?$/.test(typed) ? 0 : parseDuration(typed)
  } catch (error) {
    throw new InputError(`--older-than ${JSON.stringify(typed)}: ${messageOf(error)}`)
  }
}

async function keyReader(options: Options): Promise<() => RefundKeys> {
  const [{ readKey }, { privateKeyToAddress }] = await Promise.all([
    import('../api/secrets.js'),
    import('viem/accounts'),
  ])
  const { env } = process
  const isSet = (name: string) => Boolean(env[name]?.trim())
  return () => {
    const name = ['SCRIP_REFUND_KEY', 'SCRIP_KEY'].find(isSet) ?? 'SCRIP_REFUND_KEY'
    const gasName = isSet('SCRIP_SIGNER_KEY') ? 'SCRIP_SIGNER_KEY' : name
    const key = readKey(env, name, 'of a wallet that holds enough of the token to repay from')
    const gasKey = readKey(env, gasName, 'that pays for gas')
    const [wallet, gasPayer] = [key, gasKey].map(privateKeyToAddress)
    if (!options.json) console.error(`Repaying from ${wallet} (${name}), with gas from ${gasPayer} (${gasName}).`)
    return { key, gasKey }
  }
}

function describe({ id, outcome, buyer, unit, amount, voucher, wallet, transaction }: Refund): string {
  if (outcome === 'struck') return `${id} took nothing, and is no longer listed as owed.`
  const done = `${id} ${outcome === 'refunded' ? 'is refunded' : 'was already refunded'}`
  if (!transaction) return `${done}: ${amount} ${amount === 1n ? 'credit' : 'credits'} to the voucher ${voucher}.`
  const revoked = voucher ? ` The voucher ${voucher} is revoked.` : ''
  return `${done}: ${amount} of ${unit} from ${wallet} to ${buyer}, in ${transaction}.${revoked}`
}

function describeOwed({ refunds, left, failed }: OwedReport): string {
  const lines = [
    ...refunds.map(describe),
    ...left.map(({ detail }) => `Left: ${detail}`),
    ...failed.map(({ id, detail }) => `Failed: ${id}: ${detail}`),
  ]
  if (lines.length === 0) return 'Nothing is owed.'
  return [...lines, `${refunds.length} done, ${left.length} left, ${failed.length} failed.`].join('\n')
}
