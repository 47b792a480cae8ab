import { useState } from 'preact/hooks'
import { Page, Section } from '../ui/page.js'
import { Notice } from '../ui/states.js'
import { isReleased } from '../wallet/paid-call.js'
import { type Answer, type Demand, PayForm } from '../wallet/pay-form.js'
import { isPayable, priceText } from '../wallet/prices.js'
import { useCatalogue } from './catalogue.js'
import { Content } from './content.js'
import { Offers } from './offers.js'
import { Receipt } from './receipt.js'

/** What a browser gets at a paid URL, with the 402. */
export function PaymentPage({ demand }: { demand: Demand }) {
  const [answer, setAnswer] = useState<Answer>()
  const catalogue = useCatalogue().value
  const path = location.pathname + location.search
  const url = location.origin + path
  const summary = <code>{location.host + path}</code>
  if (answer && !isReleased(answer.response)) {
    return (
      <Page title="Paid" summary={summary}>
        <Content {...answer} url={url} />
        <Section
          title="Receipt"
          summary="Opening this address again is another call, so download what you want to keep."
        >
          <Receipt response={answer.response} />
        </Section>
      </Page>
    )
  }
  const price = demand.prices?.find(isPayable)
  const offers = catalogue?.offers.filter(({ id }) => demand.offers?.includes(id)) ?? []
  return (
    <Page title="Payment required" summary={summary}>
      <div class="card stack narrow">
        <div>
          <strong class="price">{price ? priceText(price) : 'This takes a voucher'}</strong>
          <p class="muted">
            {price || !demand.prices?.length
              ? 'You are charged only if the service answers.'
              : 'It can also be paid for from code, in a token that this page does not pay in.'}
          </p>
        </div>
        {answer && (
          <Notice tone="bad">The service answered with status {answer.response.status}. Nothing was charged.</Notice>
        )}
        <PayForm demand={demand} url={url} init={{ headers: { accept: 'text/html, */*' } }} onAnswer={setAnswer} />
      </div>
      {catalogue && offers.length > 0 && (
        <Section title="Vouchers that cover it">
          <Offers offers={offers} services={catalogue.services} />
        </Section>
      )}
    </Page>
  )
}
