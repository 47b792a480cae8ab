import type { Answer } from '../../../src/api/management/specs.js'
import { count } from '../../ui/format.js'
import { Facts, Page, Section } from '../../ui/page.js'
import { networkName } from '../../wallet/prices.js'
import { Opener } from '../action.js'
import { amountOf } from '../amounts.js'
import { capitalised, pageAt, State, When, Whole } from '../cells.js'
import { Live, useRoute } from '../live.js'
import { RefundDialog } from '../refund.js'

export function Payment({ id }: { id: string }) {
  const load = useRoute('GET payments/:id', { ids: [id] })
  const payment = load.value
  const refund = payment?.state === 'settled' && payment.earner !== 'facilitated' && (
    <Opener text="Refund" kind="danger">
      {(close) => <RefundDialog charge={id} item={payment} onClose={close} />}
    </Opener>
  )
  return (
    <Page
      title={payment ? `Payment of ${amountOf(payment)}` : 'Payment'}
      summary={payment && <State state={payment.state} />}
      actions={refund}
    >
      <Live load={load}>
        {(payment) => (
          <>
            <Timeline steps={payment.timeline} />
            <Details payment={payment} />
          </>
        )}
      </Live>
    </Page>
  )
}

function Timeline({ steps }: { steps: Answer<'payment'>['timeline'] }) {
  return (
    <Section title="Timeline">
      <ol class="timeline">
        {steps.map(({ step, at, transaction, detail }) => (
          <li key={`${step} ${at} ${transaction}`} data-step={step}>
            <div class="row">
              <strong>{capitalised(step)}</strong>
              {at && <When at={at} seconds />}
            </div>
            <p>{detail}</p>
            {transaction && <code class="muted">{transaction}</code>}
          </li>
        ))}
      </ol>
    </Section>
  )
}

function Details({ payment }: { payment: Answer<'payment'> }) {
  const { id, buyer, voucher, transaction, block, refunded } = payment
  return (
    <Section title="Details">
      <Facts
        facts={{
          Id: <Whole what="the id" text={id} />,
          Route: payment.route,
          Offer: payment.offer,
          Voucher: voucher && (
            <a class="mono" href={pageAt(['vouchers', voucher])}>
              {voucher}
            </a>
          ),
          Buyer: (
            <a class="mono" href={pageAt(['payments'], { buyer })}>
              {buyer}
            </a>
          ),
          'Paid to': <code>{payment.payTo}</code>,
          Refunded: refunded !== '0' && amountOf({ ...payment, amount: refunded }),
          Reason: payment.reason,
          Rail: `${payment.rail}, by ${payment.method}${payment.deferred ? ', settled after the answer' : ''}`,
          Network: networkName(payment.network),
          Transaction: transaction && <Whole what="the transaction's hash" text={transaction} />,
          Block: block ? count(block) : null,
        }}
      />
    </Section>
  )
}
