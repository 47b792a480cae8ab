import { issueAccessToken, revokeAccessToken } from '../../exchange/market/access-tokens.js'
import { createApiKey } from '../../exchange/market/api-keys.js'
import { notYours } from '../../exchange/market/terms.js'
import type { Member } from '../../exchange/sellers.js'
import { AccessTokens } from '../../ledger/access-tokens.js'
import { type Action, logged } from '../../ledger/actions.js'
import { type ApiKey, ApiKeys } from '../../ledger/api-keys.js'
import type { Visit } from '../../transports/http/counter.js'
import { toAddress } from '../../values/address.js'
import { isId } from '../../values/id.js'
import { Problem } from '../../values/problem.js'
import type { Api, ApiParts } from '../api.js'
import { actorOf } from '../principal.js'
import { router } from '../route.js'
import { admitRecord, admitSignUp } from './limits.js'
import { specs } from './specs.js'
import { accessTokenView, apiKeyView } from './views.js'

type Asked = { readonly principal: Member; readonly visit: Visit }
type Deed = Pick<Action, 'action' | 'subject' | 'request'>

const pageSize = 100

const timeOf = (text: string | undefined) => (text === undefined ? undefined : Date.parse(text))
const nextOf = (found: readonly { id: string }[]) => (found[pageSize] && found[pageSize - 1]?.id) ?? null

/** API keys and access tokens. */
export function keyRoutes(api: Api, parts: ApiParts): void {
  const { exchange } = parts
  const { config, ledger } = exchange
  const [keys, tokens] = [new ApiKeys(ledger.store), new AccessTokens(ledger.store)]
  const route = router(api, parts)

  /** What the operator does to a key is a management action, and goes in the log. */
  function managed<T>(asked: Asked, deed: Deed, work: () => Promise<T>, describe?: (result: T) => string): Promise<T> {
    if (asked.principal.role !== 'operator') return work()
    return logged(ledger.store, { ...deed, actor: actorOf(asked), address: asked.visit.client }, work, describe)
  }

  route(specs.account, async ({ principal }) => ({ ...principal, keyId: principal.keyId ?? null }))

  route(specs.createKey, async (asked) => {
    const { principal, body, visit } = asked
    const { role, label } = body
    const account = body.account ? toAddress(body.account) : principal.account
    if (principal.role !== 'operator') {
      requireSignUp(principal, { role, account })
      await admitSignUp(exchange, visit.client)
    }
    if (role === 'operator' && account !== config.payTo) {
      throw new Problem(400, 'malformed_request', "The operator's account is payTo. Leave out account.")
    }
    const make = () => createApiKey(exchange, { account, role, label, expiresAt: timeOf(body.expiresAt) })
    const { key, secret } = await managed(asked, { action: 'createApiKey', request: body }, make, ({ key }) => key.id)
    return { ...apiKeyView(key), key: secret }
  })

  route(specs.listKeys, async ({ principal, query }) => {
    const named = query.account ? toAddress(query.account) : undefined
    const account = principal.role === 'operator' ? named : principal.account
    if (named && named !== account) throw notYours("Only the operator lists another account's keys.")
    const found = await keys.list(account, query.after ?? '', pageSize + 1)
    return { keys: found.slice(0, pageSize).map(apiKeyView), next: nextOf(found) }
  })

  route(specs.revokeKey, async (asked) => {
    const [{ role, account }, id] = [asked.principal, asked.param('id')]
    const key = isId(id) ? await keys.find('id', id) : undefined
    if (!key || !(role === 'operator' || (key.account === account && [role, 'buyer'].includes(key.role)))) {
      throw new Problem(404, 'key_not_found', 'There is no such API key that you may revoke. List your keys.')
    }
    await managed(asked, { action: 'revokeApiKey', subject: key.id, request: {} }, () => keys.revoke(key.id))
    return apiKeyView((await keys.find('id', key.id)) ?? key)
  })

  route(specs.issueToken, async ({ principal, body, visit }) => {
    await admitRecord(parts, visit)
    const { token, accessToken } = await issueAccessToken(exchange, {
      ...{ ...body, holder: principal.account, issuer: principal.keyId, expiresAt: timeOf(body.expiresAt) },
      creditLimit: body.creditLimit === undefined ? undefined : BigInt(body.creditLimit),
    })
    return { ...accessTokenView(token), accessToken }
  })

  route(specs.listTokens, async ({ principal, query }) => {
    const found = await tokens.list(principal.account, query.planId, query.after ?? '', pageSize + 1)
    return { tokens: found.slice(0, pageSize).map(accessTokenView), next: nextOf(found) }
  })

  route(specs.revokeToken, async ({ principal, param }) =>
    accessTokenView(await revokeAccessToken(exchange, principal.account, param('id'))),
  )
}

/** A key that could make keys would outlive its own revocation. */
function requireSignUp(by: Member, wanted: Pick<ApiKey, 'role' | 'account'>): void {
  if (by.keyId === undefined && wanted.role === 'buyer' && wanted.account === by.account) return
  const detail = "Only the operator makes this key. To get a buyer's key for your own address, sign the challenge."
  throw new Problem(403, 'role_required', detail)
}
