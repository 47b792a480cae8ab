import type { Payment } from '../ledger/payments.js'
import { openCards } from './card/index.js'
import { openChannels } from './channel/index.js'
import { openDelegations } from './delegation/index.js'
import { openEip3009 } from './eip3009/index.js'
import { openMpp } from './mpp/index.js'
import { openPermit2 } from './permit2/index.js'
import type { Provision, RailParts } from './provision.js'
import type { Rail, Settler } from './rail.js'
import { openRemote } from './remote/index.js'
import { openSignIn } from './sign-in/index.js'
import { openSignedOffers } from './signed-offers/index.js'
import { openSolana } from './solana/index.js'
import { openTransfer } from './transfer/index.js'
import { Schemes } from './x402/schemes.js'
import { x402 } from './x402/x402.js'
import { x402v1 } from './x402/x402-v1.js'

/** How money moves under x402. Challenges list a price's schemes in this order. */
const methods = [openPermit2, openEip3009, openRemote, openSolana, openChannels]

/** The other wires, and x402's extensions. They may build on the schemes. */
const wires = [openMpp, openTransfer, openSignIn, openSignedOffers, openCards, openDelegations]

/** Every way to pay that the config turns on. A new one is a folder, and a name in one of the lists above. */
export class Rails {
  readonly #provisions: Provision[] = []
  #all: readonly Rail[] = []
  #schemes = new Schemes([])

  /** When this throws, `close` stops what had started. */
  async open(parts: RailParts): Promise<void> {
    const provisions = this.#provisions
    for (const open of methods) provisions.push(await open(parts))
    const schemes = new Schemes(provisions.flatMap((provision) => provision.schemes ?? []))
    for (const open of wires) provisions.push(await open(parts, schemes))
    const extensions = provisions.flatMap((provision) => provision.extensions ?? [])
    this.#schemes = schemes
    this.#all = [
      x402(schemes, extensions),
      ...(parts.config.rails.x402v1 ? [x402v1(schemes)] : []),
      ...provisions.flatMap((provision) => provision.rails ?? []),
    ]
  }

  get all(): readonly Rail[] {
    return this.#all
  }

  get schemes(): Schemes {
    return this.#schemes
  }

  get probes(): NonNullable<Provision['probes']> {
    return Object.assign({}, ...this.#provisions.map(({ probes }) => probes))
  }

  settlerOf({ network, method }: Pick<Payment, 'network' | 'method'>): Settler | undefined {
    const settlers = this.#provisions.flatMap((provision) => provision.settlers ?? [])
    return settlers.find((settler) => settler.network === network && settler.method === method)
  }

  async idle(): Promise<void> {
    await Promise.all(this.#provisions.map((provision) => provision.idle?.()))
  }

  async close(): Promise<void> {
    await Promise.all(this.#provisions.map((provision) => provision.close?.()))
  }
}
