import type { Address, Hex } from '../values/address.js'
import { recall } from './balances.js'
import type { Sql } from './engines/engine.js'
import { activateGrants, trialName } from './grants.js'
import type { Store } from './store.js'
import type { ChainOffer } from './tokens.js'

interface Accepted {
  readonly kind: 'accepted'
  readonly voucher: string
  readonly offer: Hex
  readonly holder: Address
  /** In seconds. */
  readonly issuedAt: number
}

interface Moved {
  readonly kind: 'moved'
  readonly holder: Address
  /** Grows along the chain. */
  readonly position: number
}

export type TokenEvent = { readonly tokenId: string } & (Accepted | Moved | { readonly kind: 'revoked' })

/** Books what a registry's confirmed logs say. An event that is booked again changes nothing. */
export class TokenEvents {
  readonly #store: Store
  readonly #registry: string

  constructor(store: Store, registry: string) {
    this.#store = store
    this.#registry = registry
  }

  /** The first block that has not been booked. */
  async nextBlock(): Promise<number> {
    const text = 'SELECT next_block FROM registries WHERE id = ?'
    return (await this.#store.read<{ next_block: number }>(text, [this.#registry]))[0]?.next_block ?? 0
  }

  async advance(next: number): Promise<void> {
    const text = 'UPDATE registries SET next_block = ? WHERE id = ? AND next_block < ?'
    await this.#store.commits.write([this.#registry], (sql) => sql.run(text, [next, this.#registry, next]))
  }

  async book(events: readonly TokenEvent[]): Promise<void> {
    const { read, commits } = this.#store
    const known = await read<{ voucher: string; token_id: string }>(
      'SELECT voucher, token_id FROM tokens WHERE registry = ? AND token_id IN ?',
      [this.#registry, events.map(({ tokenId }) => tokenId)],
    )
    const vouchers = new Map(known.map((row) => [row.token_id, row.voucher]))
    const accepted = events.filter((event) => event.kind === 'accepted')
    for (const { tokenId, voucher } of accepted) vouchers.set(tokenId, voucher)
    const locks = [this.#registry, ...vouchers.values(), ...accepted.map(({ holder }) => holder)]
    await commits.write(locks, async (sql) => {
      for (const event of events) {
        const voucher = vouchers.get(event.tokenId)
        if (voucher === undefined) continue
        if (event.kind === 'accepted') await this.#grant(sql, event)
        else if (event.kind === 'moved') await this.#move(sql, voucher, event)
        else await this.#revoke(sql, voucher)
      }
    })
  }

  async #grant(sql: Sql, { voucher, tokenId, holder, issuedAt, offer: id }: TokenEvent & Accepted): Promise<void> {
    const [published] = await sql.all<{ terms: string }>(
      `SELECT terms FROM chain_offers WHERE registry = ? AND id = ? AND (ends_at IS NULL OR ends_at >= ?)
       AND NOT EXISTS (SELECT 1 FROM vouchers WHERE vouchers.id = ?)`,
      [this.#registry, id, issuedAt * 1000, voucher],
    )
    if (!published) return
    const { offer, services, credits = null, duration, trial: once } = JSON.parse(published.terms) as ChainOffer
    // The contract took the holder's money, so the voucher stands even if they had a trial of this name before.
    const name = trialName(offer, holder)
    const first = once && (await sql.all('SELECT 1 FROM vouchers WHERE trial = ?', [name])).length === 0
    const scope = services ? JSON.stringify(services) : null
    const dates = [issuedAt * 1000, duration === undefined ? null : (issuedAt + duration) * 1000]
    await sql.each(
      `INSERT INTO vouchers (id, charge, active, offer, holder, services, granted, credits, trial, created_at, expires_at)
       VALUES ?`,
      [
        [
          voucher,
          voucher.replace('vch', 'acc'),
          0,
          offer,
          holder,
          scope,
          credits,
          credits,
          first ? name : null,
          ...dates,
        ],
      ],
    )
    await sql.each('INSERT INTO tokens (voucher, registry, token_id, minted, used, revoked, moved_at) VALUES ?', [
      [voucher, this.#registry, tokenId, 1, 0, 0, 0],
    ])
    await activateGrants(sql, this.#store.now(), [voucher])
  }

  async #move(sql: Sql, voucher: string, { holder, position }: Moved): Promise<void> {
    const later = 'UPDATE tokens SET moved_at = ? WHERE voucher = ? AND moved_at < ?'
    if ((await sql.run(later, [position, voucher, position])) === 0) return
    await sql.run('UPDATE vouchers SET holder = ? WHERE id = ?', [holder, voucher])
    await sql.run('UPDATE keys SET revoked_at = ? WHERE voucher = ? AND revoked_at IS NULL', [
      this.#store.now(),
      voucher,
    ])
  }

  async #revoke(sql: Sql, voucher: string): Promise<void> {
    await sql.run('UPDATE tokens SET revoked = 1 WHERE voucher = ?', [voucher])
    await sql.run('UPDATE vouchers SET revoked_at = ? WHERE id = ? AND revoked_at IS NULL', [
      this.#store.now(),
      voucher,
    ])
    await recall(sql, this.#store.now(), voucher)
  }
}
