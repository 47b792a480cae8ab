import type { Rpc } from '../../chain/rpc.js'
import type { Address } from '../../values/address.js'

interface Wallet {
  readonly checkedAt: number
  readonly plain: Promise<boolean>
  isPlain: boolean
}

const trustFor = 60_000
const mostWallets = 20_000

/**
 * Remembers which payers have no code. A token runs the code of one that has, such as an EIP-7702 account,
 * and that code could burn the gas of a whole batch; so its payments are simulated first, and sent alone.
 */
export class Wallets {
  readonly #rpc: Rpc
  readonly #known = new Map<Address, Wallet>()

  constructor(rpc: Rpc) {
    this.#rpc = rpc
  }

  /** `payer` is in lower case, here and below. */
  isPlain(payer: Address): Promise<boolean> {
    const known = this.#known.get(payer)
    if (known && performance.now() - known.checkedAt < trustFor) return known.plain
    if (this.#known.size >= mostWallets) this.#known.delete(this.#known.keys().next().value as Address)
    const plain = this.#rpc.request<string>('eth_getCode', [payer, 'latest']).then(
      (code) => {
        wallet.isPlain = code.length <= 2
        return wallet.isPlain
      },
      (error) => {
        this.forget(payer)
        throw error
      },
    )
    const wallet: Wallet = { checkedAt: performance.now(), plain, isPlain: known?.isPlain ?? false }
    this.#known.delete(payer)
    this.#known.set(payer, wallet)
    return plain
  }

  knownPlain(payer: Address): boolean {
    return this.#known.get(payer)?.isPlain ?? false
  }

  forget(payer: Address): void {
    this.#known.delete(payer)
  }
}
