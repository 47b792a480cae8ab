import { operator, type Principal } from '../exchange/sellers.js'
import type { Visit } from '../transports/http/counter.js'
import { requireAdmin } from './admin.js'
import type { ApiParts } from './api.js'

/** Who sent a request. Throws a 401 when it does not say. */
export async function principalOf(visit: Visit, { adminToken }: ApiParts): Promise<Principal> {
  requireAdmin(visit, adminToken)
  return operator
}
