import { z } from 'zod'
import { type KeyRecord, openVoucher, type VoucherAccess } from '../../client/index.js'
import { printable } from '../../client/printable.js'
import { parseDuration } from '../../values/duration.js'
import { InputError, messageOf } from '../../values/problem.js'
import { print } from '../output.js'
import { openBuyer, readCountFlag, requireWallet } from './environment.js'
import { describeEnd, formatCredits, table } from './text.js'
import type { VoucherOptions } from './vouchers.js'

interface MakeOptions extends VoucherOptions {
  readonly credits?: string
  readonly expires?: string
  readonly label?: string
}

export async function make(url: string, id: string, options: MakeOptions): Promise<void> {
  const terms = {
    label: options.label,
    creditLimit: readCountFlag('--credits', options.credits),
    expiresAt: options.expires === undefined ? undefined : readExpiry(options.expires),
  }
  const made = await (await accessTo(url, id, options)).createKey(terms)
  const summary = printable(`Made ${made.id}: ${describeLimit(made)}, ${describeEnd(made)}`)
  print(options, made, `${summary}\nKey: ${made.key}\nIt is shown this once, and is not stored.`)
}

export async function list(url: string, id: string, options: VoucherOptions): Promise<void> {
  const keys = await (await accessTo(url, id, options)).keys()
  const rows = keys.map((key) => [key.id, describeLimit(key), describeEnd(key), key.label ?? ''])
  print(options, { keys }, table([['KEY ID', 'LIMIT', 'ENDS', 'LABEL'], ...rows]))
}

export async function revoke(url: string, id: string, keyId: string, options: VoucherOptions): Promise<void> {
  if (keyId.startsWith('scrip_')) {
    throw new InputError(
      'that is a key itself, which must stay out of URLs: give its id, from scrip vouchers keys list',
    )
  }
  const revoked = await (await accessTo(url, id, options)).revokeKey(keyId)
  print(options, revoked, printable(`Revoked ${revoked.id}, and any keys that were made with it.`))
}

async function accessTo(url: string, id: string, { key }: VoucherOptions): Promise<VoucherAccess> {
  if (key === undefined) {
    requireWallet("Keys are managed by the voucher's holder, or with --key")
    return openBuyer().voucher(url, id)
  }
  const access = openVoucher(url, key)
  if (id !== 'current' && (await access.read()).id !== id) {
    throw new InputError(`--key belongs to another voucher than ${id}: write current for the key's own`)
  }
  return access
}

function readExpiry(typed: string): Date {
  const text = typed.trim()
  const flag = `--expires ${JSON.stringify(typed)}`
  if (/^\d{4}-/.test(text)) {
    if (z.union([z.iso.date(), z.iso.datetime({ offset: true })]).safeParse(text).success) return new Date(text)
    throw new InputError(`${flag}: write a date, or a time with its zone, such as 2030-01-01T00:00:00Z`)
  }
  try {
    return new Date(Date.now() + parseDuration(text))
  } catch (error) {
    throw new InputError(`${flag}: ${messageOf(error)}`)
  }
}

function describeLimit({ creditLimit, spent }: KeyRecord): string {
  return creditLimit === null ? 'no limit' : `${spent ?? 0n} of ${formatCredits(creditLimit)} spent`
}
