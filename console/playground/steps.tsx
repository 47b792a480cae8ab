import { useState } from 'preact/hooks'
import { Content } from '../storefront/content.js'
import { Receipt } from '../storefront/receipt.js'
import { useLoad } from '../ui/async.js'
import { Badge } from '../ui/badge.js'
import { Code } from '../ui/copy.js'
import { Facts } from '../ui/page.js'
import { Step } from '../ui/step.js'
import { isCharged, isReleased } from '../wallet/paid-call.js'
import { type Answer, type Demand, PayForm, type Signature } from '../wallet/pay-form.js'
import { networkName, priceText } from '../wallet/prices.js'

export interface Call {
  readonly url: string
  readonly init: RequestInit
  /** The answer to the request with no payment. */
  readonly first: Response
}

export function Steps({ call }: { call: Call | undefined }) {
  const [signature, setSignature] = useState<Signature>()
  const [bought, setBought] = useState<Answer>()
  const paid = bought?.response
  const challenged = call?.first.status === 402
  const demand = useLoad<Demand | undefined>(async () => (challenged ? call.first.json() : undefined), [call]).value
  const answer = challenged ? paid : call?.first
  const skipped = call && !challenged && <p class="muted">Not needed.</p>
  return (
    <ol class="steps" aria-live="polite">
      <Step title="Challenge" done={!!call} about="The exchange refuses an unpaid call, and says what it costs.">
        {call && <Challenge response={call.first} demand={demand} />}
      </Step>
      <Step
        title="Signature"
        done={!!(signature || answer)}
        about="Your wallet signs for that amount, once. It needs no gas."
      >
        {skipped}
        {call && demand && !paid && (
          <PayForm demand={demand} url={call.url} init={call.init} onSigned={setSignature} onAnswer={setBought} />
        )}
        {signature && <Facts facts={{ Signature: <code>{signature.signature}</code> }} />}
        {signature && <Detail title="What was signed (EIP-712)" value={signature.signed} />}
        {paid && !signature && <p class="muted">The voucher's key takes the place of a signature.</p>}
      </Step>
      <Step
        title="Settlement"
        done={!!answer}
        about="The exchange holds the amount, calls the service, and charges if it answers."
      >
        {skipped}
        {paid && (
          <p>
            <Status response={paid} /> {settlementOf(paid)}
          </p>
        )}
        {paid && <Detail title="PAYMENT-RESPONSE" value={decoded(paid, 'payment-response')} />}
      </Step>
      <Step title="Receipt" done={!!answer} about="The answer comes with what it cost.">
        {answer && <Receipt response={answer} unpaid={!challenged} />}
        {call && answer && <Content response={answer} url={call.url} again={bought?.again} />}
      </Step>
    </ol>
  )
}

function settlementOf(response: Response): string {
  if (isCharged(response)) return 'The service answered, and the charge was recorded.'
  return isReleased(response) ? 'The service failed, and the hold was released.' : 'The answer came with no receipt.'
}

function Challenge({ response, demand }: { response: Response; demand: Demand | undefined }) {
  const prices = demand?.prices?.map((price) => `${priceText(price)} on ${networkName(price.network)}`)
  return (
    <>
      <Facts
        facts={{
          Status: <Status response={response} />,
          Price: response.status < 400 ? 'Free' : prices?.join(', or ') || undefined,
          Vouchers: demand?.offers?.join(', ') || undefined,
        }}
      />
      <Detail title="PAYMENT-REQUIRED" value={decoded(response, 'payment-required')} />
    </>
  )
}

function Status({ response: { status, statusText } }: { response: Response }) {
  return (
    <Badge tone={status < 400 ? 'good' : status === 402 ? 'warn' : 'bad'}>{`${status} ${statusText}`.trim()}</Badge>
  )
}

function Detail({ title, value }: { title: string; value: unknown }) {
  if (value === undefined) return null
  const text = JSON.stringify(value, (_name, part) => (typeof part === 'bigint' ? String(part) : part), 2)
  return (
    <details>
      <summary>{title}</summary>
      <Code title="JSON" text={text} />
    </details>
  )
}

/** x402's headers are JSON in base64. */
function decoded({ headers }: Response, name: string): unknown {
  try {
    const bytes = Uint8Array.from(atob(headers.get(name) ?? ''), (character) => character.charCodeAt(0))
    return JSON.parse(new TextDecoder().decode(bytes))
  } catch {
    return undefined
  }
}
