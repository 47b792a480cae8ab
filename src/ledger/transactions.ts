import type { Address, Hex } from '../values/address.js'
import { newId } from '../values/id.js'
import type { Network } from '../values/network.js'
import type { Sql } from './engines/engine.js'
import type { Store } from './store.js'

export interface Account {
  readonly network: Network
  readonly signer: Address
}

/** One use of a signer's nonce, written down before it is broadcast. */
export interface Transaction extends Account {
  readonly id: string
  readonly nonce: number
  /** The latest signed form. */
  readonly raw: Hex
  /** Every form that was ever signed, oldest first. Any one of them may be mined. */
  readonly hashes: readonly Hex[]
  /** Past this time its call is useless, and only its nonce still matters. */
  readonly deadline: number
}

export type Signed = Pick<Transaction, 'raw' | 'deadline'> & { readonly hash: Hex }

/** Signs for a nonce, and writes whatever else must be durable first. It yields nothing to leave the nonce unused. */
export type Sign = (sql: Sql, id: string, nonce: number) => Promise<Signed | undefined>

type TransactionRow = Omit<Transaction, 'hashes'> & { hashes: string }

/** Hands out nonces under a lock, so nodes that share a key never pick the same one. */
export class Transactions {
  readonly #store: Store

  constructor(store: Store) {
    this.#store = store
  }

  /** Records a transaction at the account's next nonce, which is at least `floor`, the chain's own count. */
  next(account: Account, floor: number, sign: Sign): Promise<Transaction | undefined> {
    return this.#record(account, sign, async (sql) => {
      const [last] = await sql.all<{ nonce: number | null }>(
        'SELECT max(nonce) AS nonce FROM transactions WHERE network = ? AND signer = ?',
        [account.network, account.signer],
      )
      return Math.max(floor, (last?.nonce ?? -1) + 1)
    })
  }

  /** Records a transaction at a nonce that the chain waits for, unless an open one has it. */
  fill(account: Account, nonce: number, sign: Sign): Promise<Transaction | undefined> {
    return this.#record(account, sign, async (sql) => ((await openAt(sql.all, account, nonce)) ? undefined : nonce))
  }

  openAt(account: Account, nonce: number): Promise<Transaction | undefined> {
    return openAt(this.#store.read, account, nonce)
  }

  /** Records another form of a transaction, with the same nonce. */
  async replace(transaction: Transaction, signed: Omit<Signed, 'deadline'>): Promise<Transaction> {
    const hashes = [...transaction.hashes, signed.hash]
    await this.#store.commits.write([], (sql) =>
      sql.run('UPDATE transactions SET raw = ?, hashes = ? WHERE id = ? AND lease_until IS NOT NULL', [
        signed.raw,
        JSON.stringify(hashes),
        transaction.id,
      ]),
    )
    return { ...transaction, raw: signed.raw, hashes }
  }

  /** Its nonce is spent on chain. */
  async close(id: string): Promise<void> {
    const text = 'UPDATE transactions SET lease_until = NULL, raw = NULL WHERE id = ?'
    try {
      await this.#store.commits.write([], (sql) => sql.run(text, [id]))
    } finally {
      this.#store.leases.transactions.delete(id)
    }
  }

  async isOpen(id: string): Promise<boolean> {
    const rows = await this.#store.read('SELECT id FROM transactions WHERE id = ? AND lease_until IS NOT NULL', [id])
    return rows.length > 0
  }

  /** Takes over the open transactions on a network that no node is following, whoever signed them. */
  async adopt(network: Network): Promise<Transaction[]> {
    const { commits, leases, read } = this.#store
    const ids = await leases.orphans(read, 'transactions', 'network = ?', [network])
    if (ids.length === 0) return []
    const rows = await commits.write([], (sql) => leases.take<TransactionRow>(sql, 'transactions', ids))
    for (const { id } of rows) leases.transactions.add(id)
    return rows.map(toTransaction).sort((a, b) => a.nonce - b.nonce)
  }

  async #record(account: Account, sign: Sign, pick: (sql: Sql) => Promise<number | undefined>) {
    const { commits, leases, now } = this.#store
    const { network, signer } = account
    const id = newId('txn', now())
    const transaction = await commits.write([`${network}/${signer}`], async (sql): Promise<Transaction | undefined> => {
      const nonce = await pick(sql)
      const signed = nonce === undefined ? undefined : await sign(sql, id, nonce)
      if (nonce === undefined || !signed) return undefined
      const { raw, hash, deadline } = signed
      await sql.each(
        'INSERT INTO transactions (id, network, signer, nonce, raw, hashes, deadline, lease_until, created_at) VALUES ?',
        [[id, network, signer, nonce, raw, JSON.stringify([hash]), deadline, leases.until, now()]],
      )
      return { id, network, signer, nonce, raw, hashes: [hash], deadline }
    })
    if (transaction) leases.transactions.add(id)
    return transaction
  }
}

async function openAt(read: Sql['all'], { network, signer }: Account, nonce: number): Promise<Transaction | undefined> {
  const text = 'SELECT * FROM transactions WHERE network = ? AND signer = ? AND nonce = ? AND lease_until IS NOT NULL'
  return (await read<TransactionRow>(text, [network, signer, nonce])).map(toTransaction)[0]
}

function toTransaction(row: TransactionRow): Transaction {
  return { ...row, hashes: JSON.parse(row.hashes) }
}
