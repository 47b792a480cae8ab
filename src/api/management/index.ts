import type { Api, ApiParts } from '../api.js'
import { auditRoutes } from './audit-routes.js'
import { offerRoutes } from './offer-routes.js'
import { Office } from './office.js'
import { paymentRoutes } from './payment-routes.js'
import { refundRoutes } from './refund-routes.js'
import { revenueRoutes } from './revenue-routes.js'
import { requireSameSite } from './same-site.js'
import { statusRoutes } from './status-routes.js'
import { voucherRoutes } from './voucher-routes.js'
import { webhookRoutes } from './webhook-routes.js'

const groups = [
  statusRoutes,
  revenueRoutes,
  paymentRoutes,
  voucherRoutes,
  offerRoutes,
  refundRoutes,
  auditRoutes,
  webhookRoutes,
]

/** What the operator sees and does, under `/scrip/v1/admin`. */
export function managementRoutes(api: Api, parts: ApiParts): void {
  api.use('/v1/admin/*', ({ env }, next) => {
    requireSameSite(env.request, parts.exchange.config.publicUrl)
    return next()
  })
  const office = new Office(api, parts)
  for (const register of groups) register(office)
}
