import type { OAuthRegisteredClientsStore } from '@modelcontextprotocol/sdk/server/auth/clients.js'
import { InvalidClientMetadataError } from '@modelcontextprotocol/sdk/server/auth/errors.js'
import type { OAuthClientInformationFull as Client } from '@modelcontextprotocol/sdk/shared/auth.js'
import type { Exchange } from '../../exchange/exchange.js'
import { OAuthBook } from '../../ledger/oauth.js'
import { isId, newId } from '../../values/id.js'
import { faultOfDestination } from './destination.js'

const mostRedirects = 10
const longestName = 100

/** Anyone may register, so only what the flow needs is kept. A client's secret is derived, and never stored. */
export function clientsOf({ ledger, seal, now }: Exchange): OAuthRegisteredClientsStore {
  const book = new OAuthBook(ledger.store)

  function withSecret(client: Client): Client {
    if (client.token_endpoint_auth_method === 'none') return client
    const client_secret = seal.derive(`oauth client ${client.client_id}`).toString('hex')
    return { ...client, client_secret, client_secret_expires_at: 0 }
  }

  return {
    async getClient(id) {
      const client = isId(id) ? ((await book.client(id)) as Client | undefined) : undefined
      return client && withSecret(client)
    },

    async registerClient({ redirect_uris, client_name = '', token_endpoint_auth_method: method }) {
      if (redirect_uris.length === 0 || redirect_uris.length > mostRedirects) {
        throw new InvalidClientMetadataError(`Give 1 to ${mostRedirects} redirect_uris.`)
      }
      for (const [index, uri] of redirect_uris.entries()) {
        const fault = uri.includes('#') ? 'has a fragment' : faultOfDestination(uri, { apps: true })
        if (fault) throw new InvalidClientMetadataError(`redirect_uris[${index}] ${fault}.`)
      }
      if (client_name.length > longestName) {
        throw new InvalidClientMetadataError(`client_name has more than ${longestName} characters. Shorten it.`)
      }
      const client = {
        client_id: newId('app', now()),
        client_id_issued_at: Math.floor(now() / 1000),
        // Invisible characters could reorder the words around the name.
        client_name: client_name.replace(/[\p{Cc}\p{Cf}\p{Cs}]/gu, '').trim() || 'An unnamed application',
        redirect_uris,
        token_endpoint_auth_method: method === 'none' ? method : 'client_secret_post',
        grant_types: ['authorization_code', 'refresh_token'],
        response_types: ['code'],
      }
      await book.register(client.client_id, client)
      return withSecret(client)
    },
  }
}
