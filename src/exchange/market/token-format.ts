import { parseJson } from '../../values/json.js'
import { keyPrefix } from '../keys.js'

export interface TokenContent {
  /** A voucher's key. It is all that the exchange believes: the rest tells sellers' libraries what it is for. */
  readonly key: string
  readonly holder: string
  readonly planId: string
  readonly agentId: string | undefined
  readonly network: string
  readonly byCard: boolean
}

/** Far more than any that is issued, and less than would be worth a flood. */
const longest = 4096

/** An access token: an x402 payload in the shape that Nevermined's libraries read, all in ASCII. */
export function encodeAccessToken({ key, holder, planId, agentId, network, byCard }: TokenContent): string {
  const way = byCard ? { scheme: 'nvm:card-delegation', network: 'stripe' } : { scheme: 'nvm:erc4337', network }
  const token = {
    x402Version: 2,
    accepted: { ...way, planId, extra: { version: '1', agentId } },
    payload: { signature: key, authorization: { from: holder, sessionKeysProvider: 'scrip', sessionKeys: [] } },
    extensions: {},
  }
  return Buffer.from(JSON.stringify(token)).toString('base64')
}

/** The key inside an access token, however it was encoded again on its way. Nothing for any other text. */
export function keyInToken(text: string | string[] | undefined): string | undefined {
  if (typeof text !== 'string' || text.length > longest || !text.startsWith('e')) return undefined
  const json = Buffer.from(text, 'base64').toString('latin1')
  if (!json.includes(`"${keyPrefix}`)) return undefined
  try {
    const key = (parseJson(json) as { payload?: { signature?: unknown } } | null)?.payload?.signature
    return typeof key === 'string' && key.startsWith(keyPrefix) ? key : undefined
  } catch {
    return undefined
  }
}
