import { Problem } from '../../src/values/problem.js'
import { requestJson } from '../shell/request.js'
import { useLoad } from '../ui/async.js'
import { Code } from '../ui/copy.js'
import { pause } from '../ui/pause.js'
import { Failure, Loading } from '../ui/states.js'

export interface Checkout {
  readonly id: string
  readonly url: string
  readonly secret: string
}

interface Props {
  readonly checkout: Checkout
  onPaid(voucher: string, key: string): void
}

/** Stripe's page opens in another tab, since leaving this one would lose the secret. */
export function CardCheckout({ checkout, onPaid }: Props) {
  const waiting = useLoad(
    async (signal) => {
      const { voucher, key } = await collect(checkout, signal)
      onPaid(voucher.id, key)
    },
    [checkout],
  )
  return (
    <>
      <a class="button primary" href={checkout.url} target="_blank" rel="noopener noreferrer">
        Open Stripe's page
      </a>
      {waiting.error ? (
        <Failure error={waiting.error} retry={waiting.reload} />
      ) : (
        <Loading>Your key appears here once you have paid</Loading>
      )}
      <Code title="Checkout secret" text={checkout.secret} />
      <small>
        If you close this before the key appears, the page that follows the payment gives it for this secret.
      </small>
    </>
  )
}

export function CheckoutSecret({ checkout }: { checkout: Pick<Checkout, 'id' | 'secret'> }) {
  const page = `${location.origin}/scrip/v1/checkouts/${encodeURIComponent(checkout.id)}`
  return (
    <>
      <Code title="Checkout secret" text={checkout.secret} />
      <small>
        Keep the secret and this address. If the key is lost or revoked, they give you one that works:{' '}
        <a href={page} target="_blank" rel="noopener noreferrer">
          {page}
        </a>
      </small>
    </>
  )
}

async function collect({ id, secret }: Checkout, signal: AbortSignal) {
  const path = `/scrip/v1/checkouts/${encodeURIComponent(id)}/collect`
  for (;;) {
    try {
      return await requestJson<{ voucher: { id: string }; key: string }>(path, {
        method: 'POST',
        token: secret,
        signal,
      })
    } catch (error) {
      if (!(error instanceof Problem && (error.code.endsWith('_in_progress') || error.status >= 500))) throw error
    }
    await pause(2500, signal)
  }
}
