import type { z } from 'zod'
import { begin, finish } from '../../exchange/charge.js'
import { Delivery } from '../../exchange/delivery.js'
import { operator } from '../../exchange/sellers.js'
import { holdExpired } from '../../ledger/holds.js'
import { InputError, Problem } from '../../values/problem.js'
import { identify } from './asker.js'
import { itemSchema, listItem, orderSchema } from './listing.js'
import type { Leave, Outlet } from './outlet.js'
import { chargeOf, Purchases } from './purchases.js'
import { answerOf, isGone } from './report.js'
import { Sale, type SaleParts } from './sale.js'

/** The outlet of an exchange in this process. Whoever has it sells as the operator. */
export function localOutlet(parts: SaleParts): Outlet {
  const { exchange } = parts
  const purchases = new Purchases(exchange)
  return {
    identify: async (order) => identify(parts, checked('order', orderSchema, order)),
    jobs: (options) => purchases.jobs(options),
    async begin(typedItem, typedOrder) {
      const order = checked('order', orderSchema, typedOrder)
      const { listing, request } = await listItem(
        exchange,
        operator,
        checked('item', itemSchema, typedItem),
        order,
      ).catch((error) => {
        throw error instanceof Problem && error.status < 500 ? new InputError(error.message) : error
      })
      const sale = new Sale(parts, listing, order)
      return sale.open(request, async (call): Promise<Delivery | Leave> => {
        const admission = await begin(exchange, listing, call)
        if (admission instanceof Delivery) return admission
        const kept = admission.earlier?.answer
        if (kept) {
          await purchases.resume(admission, call)
          return finish(exchange, call, admission, async () => kept)
        }
        const close = purchases.open(admission, call)
        const { buyer: payer, voucher, attempt } = admission.hold.permit
        let reported = false
        const report: Leave['report'] = async (told) => {
          if (reported) throw holdExpired()
          reported = true
          clearTimeout(forgotten)
          sale.caller.gone = isGone(told)
          const delivery = await finish(exchange, call, admission, async () => answerOf(told))
            .finally(close)
            .catch(async (error) => {
              throw (await sale.refuse(error)).problem
            })
          const stored = await delivery.keep()
          return {
            headers: await sale.headersOf(delivery),
            end: async (outcome, streamed) =>
              delivery.sentElsewhere(outcome, stored || (await delivery.keep(streamed?.body))),
          }
        }
        // This node renews the hold for as long as it lives, so a seller that never reports must not keep it.
        const forgotten = setTimeout(
          () => report({ failure: 'timeout' }).catch(() => {}),
          listing.workTime + exchange.config.lease,
        ).unref()
        return {
          timeout: listing.workTime,
          wholeUpTo: exchange.config.limits.storedAnswerSize,
          payer,
          voucher,
          charge: chargeOf(admission),
          attempt,
          rerun: admission.earlier?.receipt !== undefined,
          report,
        }
      })
    },
  }
}

function checked<Value>(name: string, schema: z.ZodType<Value>, value: unknown): Value {
  const result = schema.safeParse(value)
  if (result.success) return result.data
  const [issue] = result.error.issues
  throw new InputError(`${[name, ...(issue?.path ?? [])].join('.')}: ${issue?.message}`)
}
