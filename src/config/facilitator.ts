import { z } from 'zod'
import { account, choice, headers, integer, money, oneOrMore, refuse, scalar, section, timeout, url } from './fields.js'
import { parseHttpUrl } from './locations.js'

const payeesRemedy = 'write an address, a list of them, or any'
const keyRemedy = 'write a key of 16 or more characters with no spaces: openssl rand -hex 24 makes one'
const key = scalar((typed) => (/^[!-~]{16,256}$/.test(typed) ? typed : refuse(keyRemedy)), { remedy: keyRemedy })

/** This exchange, as a facilitator for others. */
export const facilitatorSchema = section(
  {
    payees: z
      .union([choice('any'), oneOrMore(account, payeesRemedy)], { error: payeesRemedy })
      .optional()
      .describe('Whose payments are settled, or any. The default is payTo.'),
    assets: oneOrMore(account, "write a token's address, or a list of them")
      .optional()
      .describe('The tokens that are settled. The default is all those under chains.'),
    minAmount: money
      .prefault('$0.0001')
      .describe('The least payment that is settled, in the tokens that its unit fits.'),
    keys: oneOrMore(key, keyRemedy, 0).prefault([]).describe('Bearer tokens, one of which every caller must send.'),
    perMinute: integer(1).prefault('6000').describe('Requests from one key, or with no keys from one address.'),
  },
  'write {}, or payees, assets, minAmount, keys and perMinute under it',
)

export type FacilitatorConfig = Readonly<z.output<typeof facilitatorSchema>>

const remoteRemedy = "write the facilitator's URL, or its url and headers"
const remoteUrl = scalar((typed) => parseHttpUrl(typed).href.replace(/\/$/, ''), url)
const secret = scalar((typed) => typed || refuse('write it as Coinbase gave it'), {
  remedy: 'write it as Coinbase gave it',
})

const remoteTerms = section(
  {
    url: remoteUrl.describe('Where its /verify, /settle and /supported are.'),
    headers: headers.describe('Sent with every request, such as Authorization.'),
    cdp: section(
      { keyId: secret.describe("The key's id."), keySecret: secret.describe('An Ed25519 or P-256 secret.') },
      'write keyId and keySecret under it',
    )
      .optional()
      .describe("An API key of Coinbase's developer platform, which signs a token for each request."),
    timeout: timeout.prefault('60s').describe('How long it has to answer.'),
  },
  remoteRemedy,
)

/** Someone else's facilitator, which this exchange uses. */
export const remoteFacilitatorSchema = z.union(
  [remoteUrl.transform((typed) => remoteTerms.parse({ url: typed })), remoteTerms],
  {
    error: remoteRemedy,
  },
)

export type RemoteFacilitatorConfig = Readonly<z.output<typeof remoteTerms>>
