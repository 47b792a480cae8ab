import { readUrl } from '../../client/call.js'
import { formatDollars } from '../../client/dollars.js'
import type { Channel } from '../../client/index.js'
import { usdcByNetwork } from '../../values/network.js'
import { InputError, Problem } from '../../values/problem.js'
import { print } from '../output.js'
import { type CallOptions, inFlags, readLimits, show } from './call.js'
import { openBuyer, readAmountFlag, requireWallet } from './environment.js'
import { readRequest } from './request.js'
import { formatTime, table } from './text.js'

interface OpenFlags extends CallOptions {
  readonly deposit: string
  readonly maxWithdrawDelay?: string
}

const need = 'A channel belongs to a wallet'

export async function open(url: string, options: OpenFlags): Promise<void> {
  requireWallet(need)
  const terms = {
    deposit: readAmountFlag('--deposit', options.deposit) ?? 0n,
    maxWithdrawDelay: options.maxWithdrawDelay,
  }
  const { channels } = openBuyer(readLimits(options))
  const { channel, response } = await channels.open(url, { ...(await readRequest(options)), ...terms }).catch(inFlags)
  if (!options.json) process.stderr.write(`${describe(channel)}\n`)
  await show(response, options, 0n, { channel })
}

export async function list(url: string | undefined, options: { all?: boolean; json?: boolean }): Promise<void> {
  const { address } = requireWallet(need)
  const channels = (await openBuyer().channels.list(url)).filter(({ status }) => options.all || status !== 'closed')
  const rows = channels.map((channel) => {
    const { id, origin, charged, remaining } = channel
    return [id, origin, amountIn(channel, charged), amountIn(channel, remaining), statusOf(channel)]
  })
  const none = `No channels for ${address}. Open one with: scrip channel open URL --deposit '$1'`
  print(
    options,
    { channels },
    rows.length > 0 ? table([['CHANNEL', 'SELLER', 'CHARGED', 'LEFT', 'STATUS'], ...rows]) : none,
  )
}

export async function close(name: string, options: { force?: boolean; json?: boolean }): Promise<void> {
  requireWallet(need)
  const { channels } = openBuyer()
  const id = /^0x[\da-f]{64}$/i.test(name) ? name : onlyOne(name, await channels.list(readUrl(name)))
  const channel = options.force ? await channels.withdraw(id) : await channels.close(id).catch(suggestForce)
  const next = channel.status === 'closed' ? '' : `\nTo finish, run: scrip channel close ${id} --force`
  print(options, { channel }, `${describe(channel)}${next}`)
}

function onlyOne(url: string, channels: readonly Channel[]): string {
  const [first, ...others] = channels.filter(({ status }) => status !== 'closed')
  if (first && others.length === 0) return first.id
  throw new InputError(
    `${url} has ${first ? 'several channels' : 'no open channel'}: take an id from scrip channel list --all`,
  )
}

function suggestForce(error: unknown): never {
  if (!(error instanceof Problem) || error.code === 'channel_not_found') throw error
  throw new Problem(error.status, error.code, `${error.message} With --force it needs no seller.`, error.extra)
}

function describe(channel: Channel): string {
  const { id, charged, remaining } = channel
  return `Channel ${id}: ${amountIn(channel, charged)} charged, ${amountIn(channel, remaining)} left, ${statusOf(channel)}`
}

function statusOf({ status, withdrawableAt }: Channel): string {
  return withdrawableAt ? `withdrawable from ${formatTime(withdrawableAt)}` : status
}

function amountIn({ network, config }: Channel, units: bigint): string {
  return usdcByNetwork[network]?.address === config.token ? formatDollars(units) : `${units} units`
}
