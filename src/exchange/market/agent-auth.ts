import { Problem } from '../../values/problem.js'
import type { Exchange } from '../exchange.js'
import { decrypt, encrypt, type Seal } from '../seal.js'
import { type Agent, agentsOf } from './terms.js'

export type Auth =
  | { readonly type: 'bearer'; readonly token: string }
  | { readonly type: 'basic'; readonly username: string; readonly password: string }

const pageSize = 500

/** Each agent has its own key, so one row's secret opens in no other. */
const keyFor = (seal: Seal, agent: string) => seal.derive(`agent ${agent}`)

export function sealAuth(seal: Seal, agent: string, auth: Auth): Buffer {
  const header =
    auth.type === 'bearer'
      ? `Bearer ${auth.token}`
      : `Basic ${Buffer.from(`${auth.username}:${auth.password}`).toString('base64')}`
  return encrypt(keyFor(seal, agent), header)
}

/** The headers that the gateway adds to an agent's requests. */
export function authHeaders(seal: Seal, { id, secret }: Agent): Record<string, string> {
  if (!secret) return {}
  const authorization = decrypt(keyFor(seal, id), secret)?.toString()
  if (authorization !== undefined) return { authorization }
  const detail = "The agent's credentials were kept under another SCRIP_SECRET. Its builder must give them again."
  throw new Problem(503, 'agent_locked', detail)
}

/** Moves agents' credentials from the previous secret to this one. */
export async function resealAuth(exchange: Pick<Exchange, 'ledger' | 'seal'>, previous: Seal): Promise<void> {
  const agents = agentsOf(exchange)
  const all = { words: [], labels: [], owner: undefined, ids: undefined }
  for (let skip = 0, more = true; more; skip += pageSize) {
    const page = await agents.search(all, skip, pageSize, false)
    more = page.length === pageSize
    const moves = page.map(({ id, owner, secret }) => {
      if (!secret) return undefined
      return exchange.ledger.store.commits.write([`builder/${owner}`], async (sql) => {
        const [agent] = await agents.get([id], sql)
        const plain = agent?.secret && decrypt(keyFor(previous, id), agent.secret)
        if (agent && plain) await agents.update(sql, { ...agent, secret: encrypt(keyFor(exchange.seal, id), plain) })
      })
    })
    await Promise.all(moves)
  }
}
