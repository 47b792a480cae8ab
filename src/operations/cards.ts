import { type CardParts, checkCardPayment } from '../rails/card/returns.js'
import { openStripe } from '../rails/card/stripe.js'
import { InputError } from '../values/problem.js'
import type { Discrepancy } from './audit/report.js'
import { inParallel } from './in-parallel.js'
import type { Tool } from './tool.js'

const mostRequests = 4

export async function cardParts({ settings, ledger }: Tool): Promise<CardParts> {
  if (!settings.cards) throw new InputError('The ledger has a payment by card. Add `cards` to the config.')
  return { ledger, stripe: await openStripe(settings.cards) }
}

export async function checkCards(tool: Tool, payments: readonly { id: string }[]): Promise<Discrepancy[]> {
  const parts = await cardParts(tool)
  return (await inParallel(mostRequests, payments, ({ id }) => checkCardPayment(parts, id))).flat()
}
