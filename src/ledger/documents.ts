import type { Address, Hex } from '../values/address.js'
import type { Network } from '../values/network.js'
import type { Value } from './engines/engine.js'
import type { Store } from './store.js'

export interface StoredDocument {
  /** On chain, it derives from the first owner and the seed. */
  readonly id: Hex
  readonly seed: Hex
  /** The signer that owns it on chain, or will once it is registered. */
  readonly owner: Address
  readonly name: string
  readonly size: number
  readonly network: Network
  readonly asset: Address
  readonly amount: bigint
  readonly wrappedKey: string
  /** Null until the upload is whole. */
  readonly contentHash: Hex | null
}

/** The documents that this exchange sells. Their content is in a folder. */
export class Documents {
  readonly #store: Store

  constructor(store: Store) {
    this.#store = store
  }

  async add({ id, seed, owner, name, size, network, asset, amount, wrappedKey }: StoredDocument): Promise<void> {
    await this.#store.commits.write([], (sql) =>
      sql.each(
        'INSERT INTO documents (id, seed, owner, name, size, network, asset, amount, wrapped_key, created_at) VALUES ?',
        [[id, seed, owner, name, size, network, asset, amount, wrappedKey, this.#store.now()]],
      ),
    )
  }

  async get(id: Hex): Promise<StoredDocument | undefined> {
    return (await this.#where('id = ?', [id]))[0]
  }

  /** Those whose key does not begin with a keyring's mark. */
  wrappedOtherwise(mark: string): Promise<StoredDocument[]> {
    return this.#where('wrapped_key NOT LIKE ?', [`${mark}%`])
  }

  ownedByOthers(network: Network, signer: Address): Promise<StoredDocument[]> {
    return this.#where('network = ? AND owner <> ? AND content_hash IS NOT NULL', [network, signer])
  }

  /** False when the upload was given up meanwhile. */
  async set(id: Hex, column: 'content_hash' | 'wrapped_key' | 'owner', value: string): Promise<boolean> {
    const text = `UPDATE documents SET ${column} = ? WHERE id = ?`
    return (await this.#store.commits.write([], (sql) => sql.run(text, [value, id]))) > 0
  }

  /** Forgets the unfinished uploads that began before a time, and names them. */
  async abandon(before: number): Promise<Hex[]> {
    const text = 'DELETE FROM documents WHERE content_hash IS NULL AND created_at < ? RETURNING id'
    return (await this.#store.commits.write([], (sql) => sql.all<{ id: Hex }>(text, [before]))).map(({ id }) => id)
  }

  async #where(test: string, values: readonly Value[]): Promise<StoredDocument[]> {
    const rows = await this.#store.read<Omit<StoredDocument, 'amount'> & { amount: string }>(
      `SELECT id, seed, owner, name, size, network, asset, amount, wrapped_key AS "wrappedKey",
       content_hash AS "contentHash" FROM documents WHERE ${test}`,
      values,
    )
    return rows.map((row) => ({ ...row, amount: BigInt(row.amount) }))
  }
}
