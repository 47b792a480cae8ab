import { newKeyView } from '../../api/market/schemas.js'
import type { Address } from '../../values/address.js'

/** Has the exchange at `url` make an API key, as its operator would. */
export async function makeApiKey(url: string, adminToken: string, role: 'builder' | 'buyer', account: Address) {
  const response = await fetch(`${url}/scrip/v1/keys`, {
    method: 'POST',
    headers: { authorization: `Bearer ${adminToken}` },
    body: JSON.stringify({ role, account, label: 'scrip dev' }),
  })
  if (!response.ok) throw new Error(`The ${role}'s API key could not be made: ${await response.text()}`)
  return newKeyView.parse(await response.json()).key
}
