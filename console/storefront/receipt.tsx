import { usdcByNetwork } from '../../src/values/network.js'
import { useLoad } from '../ui/async.js'
import { count, money } from '../ui/format.js'
import { Facts } from '../ui/page.js'
import { Loaded } from '../ui/states.js'
import { isReleased } from '../wallet/paid-call.js'
import { networkName } from '../wallet/prices.js'

/** What the exchange says that a call cost. `unpaid` says that the request bore no payment and no key. */
export function Receipt({ response, unpaid }: { response: Response; unpaid?: boolean }) {
  const load = useLoad(async () => (await import('../wallet/buying.js')).receiptOf(response) ?? null, [response])
  return (
    <Loaded load={load}>
      {(receipt) => {
        if (!receipt) {
          const free = unpaid || isReleased(response)
          return <p class="muted">{free ? 'Nothing was charged.' : 'No receipt came, so the cost is unknown.'}</p>
        }
        const { id, amount, network, transaction, creditsCharged, creditsRemaining } = receipt
        const token = Object.entries(usdcByNetwork).find(([name]) => name === network)?.[1]
        const facts = {
          Paid: amount !== undefined && `${money(amount, token ?? {})} on ${networkName(network ?? '')}`,
          Transaction: transaction ? <code>{transaction}</code> : undefined,
          'Credits charged': creditsCharged !== undefined && count(creditsCharged),
          'Credits left':
            creditsRemaining === null ? 'Unlimited' : creditsRemaining !== undefined && count(creditsRemaining),
          Receipt: id && <code>{id}</code>,
        }
        return <Facts facts={facts} />
      }}
    </Loaded>
  )
}
