import type { z } from 'zod'
import { InputError } from '../values/problem.js'
import { type Call, type Fetch, readCall, readUrl } from './call.js'
import { answerOf, deliver } from './delivery.js'

import { type KeyRecord, keyList, keyRecord, newKey, type Voucher, voucher, voucherKeyPattern } from './documents.js'
import { type Abortable, documentOf, exchangeCall } from './exchange-requests.js'
import { type Line, type LineOptions, readLine } from './line.js'
import { follow } from './redirects.js'
import { bearer, callWithKey } from './voucher-calls.js'

/** The limits of a new key. With neither a limit nor an expiry it is a full key, which can make others. */
export interface KeyTerms {
  readonly label?: string | undefined
  readonly creditLimit?: bigint | undefined
  readonly expiresAt?: Date | undefined
}

/** One voucher at its exchange. */
export interface VoucherAccess {
  /** The voucher as it is now. */
  read(options?: Abortable): Promise<Voucher>
  keys(options?: Abortable): Promise<KeyRecord[]>
  /** The `key` is shown this once. */
  createKey(terms?: KeyTerms & Abortable): Promise<KeyRecord & { key: string }>
  /** Also revokes the keys that were made with it. */
  revokeKey(keyId: string, options?: Abortable): Promise<KeyRecord>
}

export interface OpenVoucher extends VoucherAccess {
  /** Sends the key to its own origin, and to no other. It never pays. */
  readonly fetch: Fetch
}

/**
 * Uses a voucher by its key alone, with no wallet.
 *
 * @example
 * const { fetch } = openVoucher('https://api.example.com', key)
 */
export function openVoucher(origin: string | URL, key: string, options: LineOptions = {}): OpenVoucher {
  const line = readLine(options)
  const home = readUrl(origin).origin
  const secret = key.trim()
  if (!voucherKeyPattern.test(secret)) {
    throw new InputError("that is not a voucher's key, so it was not sent: give the one that starts with scrip_")
  }
  const attempt = async (call: Call) =>
    call.url.origin === home && !call.headers.has('authorization')
      ? callWithKey(line, call, secret)
      : answerOf(call, await deliver(line, call))
  return {
    ...voucherAccess(home, 'current', (call) => manageWithKey(line, call, secret)),
    fetch: async (input, init) => follow(line, await readCall(input, init), attempt),
  }
}

async function manageWithKey(line: Line, call: Call, key: string): Promise<Response> {
  // Making a key is not charged, so the exchange stores no answer for it, and a second attempt would make another.
  const delivery = await deliver(call.repeatable ? line : { ...line, retries: 0 }, call, bearer(key))
  return answerOf(call, call.repeatable ? { ...delivery, doubt: undefined } : delivery)
}

export function voucherAccess(origin: string, id: string, send: (call: Call) => Promise<Response>): VoucherAccess {
  async function ask<T>(
    schema: z.ZodType<T>,
    method: string,
    rest: string[],
    options?: Abortable & { json?: unknown },
  ) {
    const call = exchangeCall(origin, method, ['vouchers', id, ...rest], options)
    return documentOf(call, await send(call), schema)
  }
  return {
    read: (options) => ask(voucher, 'GET', [], options),
    keys: async (options) => (await ask(keyList, 'GET', ['keys'], options)).keys,
    async createKey({ label, creditLimit, expiresAt, signal } = {}) {
      // JSON would write it as null, which asks for a key that never expires.
      if (Number.isNaN(expiresAt?.getTime())) throw new InputError('expiresAt is an invalid date: give a real one')
      return ask(newKey, 'POST', ['keys'], { signal, json: { label, creditLimit: creditLimit?.toString(), expiresAt } })
    },
    revokeKey: (keyId, options) => ask(keyRecord, 'DELETE', ['keys', keyId], options),
  }
}
