import { chooseToken, type TokenChoice } from '../../exchange/delegations/delegations.js'
import { Delegations } from '../../ledger/delegations.js'
import { type Funding, fund, readFunding, type Source } from '../../rails/delegation/funding.js'
import { spenderOn, stewardOf } from '../../rails/delegation/spender.js'
import { unavailable } from '../../rails/evm/erc20.js'
import { networkOf } from '../../transports/http/client-address.js'
import type { Address } from '../../values/address.js'
import { Problem } from '../../values/problem.js'
import type { Api, ApiParts } from '../api.js'
import { router } from '../route.js'
import { specs } from './specs.js'
import { statusOf } from './views.js'

const minute = 60_000
const permitsPerMinute = 20

/** A wallet's allowance, within which all of its delegations stay. */
export function fundingRoutes(api: Api, parts: ApiParts): void {
  const { exchange } = parts
  const { ledger, seal, now } = exchange
  const route = router(api, parts)

  async function sourceOf(owner: Address, choice: TokenChoice): Promise<Source> {
    const { station, asset } = chooseToken(exchange, choice)
    const spender = await spenderOn(station, stewardOf(seal.derive).address).catch(unavailable)
    return { station, asset, owner, spender }
  }

  async function view({ station, asset, owner, spender }: Source, { allowance, balance, permit }: Funding) {
    const { network, chainId } = station.chain.config
    const { address: token, symbol, decimals } = asset
    const committed = (await new Delegations(ledger.store).live(owner))
      .filter((each) => each.network === network && each.asset === token && statusOf(each, now()) === 'Active')
      .reduce((sum, { cap, spent }) => sum + cap - spent, 0n)
    return {
      ...{ network, token, symbol, decimals, owner, spender },
      ...{ allowance: String(allowance), balance: String(balance), committed: String(committed) },
      permit: permit ? { ...permit, chainId, nonce: String(permit.nonce) } : null,
    }
  }

  /** New wallets cost nothing, so a limit for each would not by itself keep the signer's gas. */
  async function throttle(client: string): Promise<void> {
    const at = now()
    const expiresAt = at - (at % minute) + minute
    if ((await ledger.count({ id: `${expiresAt}/permit/${client}`, by: 1, expiresAt })) <= permitsPerMinute) return
    const detail = `One network address may send ${permitsPerMinute} permits a minute. Wait, and send it again.`
    throw new Problem(429, 'too_many_permits', detail, { retryAfter: Math.ceil((expiresAt - at) / 1000) })
  }

  route(specs.funding, async ({ principal, query }) => {
    const source = await sourceOf(principal.account, query)
    return view(source, await readFunding(source).catch(unavailable))
  })

  route(specs.fund, async ({ principal, body, visit }) => {
    await throttle(networkOf(visit.client))
    const source = await sourceOf(principal.account, body)
    const permit = { amount: BigInt(body.amount), deadline: BigInt(body.deadline), signature: body.signature }
    return view(source, await fund(source, permit).catch(unavailable))
  })
}
