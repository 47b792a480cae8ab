import { stallOf } from '../../exchange/sellers.js'
import type { Visit } from '../../transports/http/counter.js'
import { localOutlet } from '../../transports/outlet/local.js'
import type { Outlet } from '../../transports/outlet/outlet.js'
import type { Api, ApiParts } from '../api.js'
import { readJson } from '../json-body.js'
import { McpRepeats } from './mcp-repeats.js'
import { permissionRequest } from './permission.js'
import type { Permissions } from './permissions.js'
import { builderOf } from './requests.js'

/** Verify and settle. */
export function sellerRoutes(api: Api, parts: ApiParts, permissions: Permissions): void {
  const own = localOutlet(parts)
  const repeats = new McpRepeats()

  async function read(visit: Visit) {
    const builder = await builderOf(visit, parts)
    const outlet: Outlet = {
      async begin(item, order) {
        // The outlet of this process sells anything, so the builder's right to the item is checked first.
        await stallOf(parts.exchange, builder, item)
        return own.begin(item, order)
      },
    }
    return [{ name: builder.account, outlet }, await readJson(visit, permissionRequest)] as const
  }

  api.post('/verify', async ({ env, json }) => {
    const [seller, request] = await read(env)
    const result = await permissions.verify(seller, request)
    if (result.isValid) repeats.verified(seller, request)
    return json(result)
  })

  api.post('/settle', async ({ env, json }) => {
    const [seller, request] = await read(env)
    return json(await repeats.settle(seller, request, () => permissions.settle(seller, request)))
  })
}
