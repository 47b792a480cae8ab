import { readUrl } from '../../client/call.js'
import { openVoucher, type StoredVoucher, type Voucher, voucherFiles } from '../../client/index.js'
import { printable } from '../../client/printable.js'
import { InputError, messageOf } from '../../values/problem.js'
import { print } from '../output.js'
import { openBuyer, requireWallet } from './environment.js'
import { describeBalance, describeEnd, quoted, table } from './text.js'

export interface VoucherOptions {
  readonly key?: string
  readonly json?: boolean
}

/** `stored` says whether a key to it is stored here, and `error` why its balance could not be read. */
type Row = { origin: string; id: string; stored: boolean } & ((Voucher & { error?: undefined }) | { error: string })

// One seller that is down must not hold up the list.
const timeout = 10_000

export async function list(typed: string | undefined, options: VoucherOptions): Promise<void> {
  const origin = typed === undefined ? undefined : readUrl(typed).origin
  if (options.key !== undefined) {
    if (origin === undefined) throw new InputError('--key needs its exchange: write scrip vouchers URL --key KEY')
    const voucher = await openVoucher(origin, options.key).read()
    const row = { origin, ...voucher, stored: false }
    return print(options, { vouchers: [row] }, describeRows([row]))
  }

  const { address } = requireWallet('Vouchers are kept for each wallet')
  const stored = await voucherFiles().list(address, origin)
  const rows: Row[] = []
  if (origin !== undefined) {
    for (const voucher of await openBuyer().vouchers(origin)) {
      rows.push({ origin, ...voucher, stored: stored.some(({ id }) => id === voucher.id) })
    }
  }
  const others = stored.filter(({ id }) => !rows.some((row) => row.id === id))
  rows.push(...(await Promise.all(others.map(readStored))))

  const keyless = rows.find((row) => !row.stored)
  const lines = [
    rows.length > 0 ? describeRows(rows) : `No vouchers for ${address}. Get one with: scrip buy ${origin ?? 'URL'}`,
    ...(keyless ? [`To use one with no stored key: scrip vouchers recover ${origin} ${quoted(keyless.id)}`] : []),
  ]
  print(options, { vouchers: rows }, lines.join('\n\n'))
}

export async function recover(url: string, id: string, options: VoucherOptions): Promise<void> {
  if (options.key !== undefined) throw new InputError('only the wallet can recover a voucher: remove --key')
  requireWallet('Only its holder can recover a voucher')
  const { voucher, key } = await openBuyer().recover(url, id)
  const lines = [
    printable(`Voucher ${voucher.id}: ${describeBalance(voucher)}, ${describeEnd(voucher)}`),
    `Key: ${key}`,
    'It is stored. Older keys work until you revoke them with scrip vouchers keys revoke.',
  ]
  print(options, { voucher, key }, lines.join('\n'))
}

export async function forget(url: string, id: string, options: VoucherOptions): Promise<void> {
  const { origin } = readUrl(url)
  const store = voucherFiles()
  const stored = await store.list(requireWallet('Vouchers are kept for each wallet').address, origin)
  const matches = stored.filter((voucher) => voucher.id === id)
  if (matches.length === 0) throw new InputError(`no key to ${id} at ${origin} is stored: see scrip vouchers`)
  for (const voucher of matches) await store.remove(voucher)
  print(options, { origin, id }, `Deleted the stored key to ${id}. The wallet can still recover the voucher.`)
}

async function readStored({ origin, id, key }: StoredVoucher): Promise<Row> {
  try {
    const voucher = await openVoucher(origin, key, { retries: 1 }).read({ signal: AbortSignal.timeout(timeout) })
    return { origin, ...voucher, stored: true }
  } catch (error) {
    return { origin, id, stored: true, error: messageOf(error) }
  }
}

function describeRows(rows: readonly Row[]): string {
  const cells = rows.map((row) =>
    row.error === undefined
      ? [row.id, row.origin, row.offer, describeBalance(row), describeEnd(row), row.stored ? 'stored' : 'not stored']
      : [row.id, row.origin, '?', '?', '?', row.error],
  )
  return table([['VOUCHER', 'EXCHANGE', 'OFFER', 'LEFT', 'ENDS', 'KEY'], ...cells])
}
