import type { Funds } from '../../ledger/hold.js'
import type { Account } from '../../values/address.js'
import type { Network } from '../../values/network.js'
import { readAccounts, type TokenAccount, tokenAccountIn } from './accounts.js'
import type { Cluster } from './cluster.js'
import { mostStatuses, recentLandings } from './fate.js'
import type { Transaction } from './transaction.js'

/** The token account that a payment draws on. */
export interface Source {
  readonly address: Account
  readonly signer: Account
}

/**
 * The digest alone is unique. The token account is there so that a claim says which balance it counts against, and
 * is left out when only a lookup table knows it: such a claim counts against all of its owner's.
 */
export function claimOf(network: Network, { keys, instructions, digest }: Transaction): string {
  return `${network}/${keys[instructions[2]?.accounts[0] ?? -1] ?? ''}/${digest}`
}

/** The ledger counts all of an owner's payments together. Those from their other accounts leave this one alone. */
class Reflected extends Set<string> {
  constructor(
    private readonly account: Account,
    paid: readonly string[],
  ) {
    super(paid)
  }

  override has(claim: string): boolean {
    const account = claim.split('/')[1]
    return (account !== '' && account !== this.account) || super.has(claim)
  }
}

export function fundsOf(source: Source, account: TokenAccount | undefined, slot: number, paid: string[] = []) {
  const { amount = 0n, allowance = 0n, delegate, owner } = account ?? {}
  const limited = delegate === source.signer && owner !== source.signer && allowance < amount
  return { balance: limited ? allowance : amount, block: slot, reflects: new Reflected(source.address, paid) }
}

/** Reads the balance again, and then which of these claims had ended on chain by its slot. */
export async function recount({ rpc, ledger }: Cluster, source: Source, claims: readonly string[]): Promise<Funds> {
  const { slot, accounts } = await readAccounts(rpc, [source.address])
  const sent = await ledger.store.read<{ claim: string; sent_as: string }>(
    `SELECT claim, sent_as FROM claims JOIN payments ON payments.id = claims.payment
     WHERE claims.id IN ? AND sent_as IS NOT NULL`,
    [claims.slice(0, mostStatuses)],
  )
  const signatures = sent.map((row) => row.sent_as)
  const landings = sent.length > 0 ? await recentLandings(rpc, signatures) : []
  const paid = sent.filter((_, index) => (landings[index]?.slot ?? slot + 1) <= slot).map(({ claim }) => claim)
  return fundsOf(source, tokenAccountIn(accounts[0]), slot, paid)
}
