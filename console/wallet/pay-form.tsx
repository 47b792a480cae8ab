import { useLayoutEffect, useState } from 'preact/hooks'
import type { Account } from '../../src/client/index.js'
import { useAction } from '../ui/async.js'
import { Button } from '../ui/button.js'
import { Field, Form, Select } from '../ui/field.js'
import { short } from '../ui/format.js'
import { Failure } from '../ui/states.js'
import { useAttempt } from './attempt.js'
import { InDoubt } from './in-doubt.js'
import { paidCall } from './paid-call.js'
import { isPayable, networkName, type Price, priceText } from './prices.js'
import { usePurse } from './purse.js'

/** What a 402 says that a call takes. */
export interface Demand {
  readonly detail: string
  readonly prices?: readonly Price[]
  /** The ids of the offers whose vouchers cover it. */
  readonly offers?: readonly string[]
}

export interface Signature {
  readonly signed: unknown
  readonly signature: string
}

export interface Answer {
  readonly response: Response
  /** Asks for it once more, under the same charge. */
  again(): Promise<Response>
}

interface Props {
  readonly demand: Demand
  readonly url: string
  readonly init?: RequestInit
  onSigned?(signature: Signature): void
  /** The service's answer, whatever its status. The exchange's own refusals are shown here. */
  onAnswer(answer: Answer): unknown
  /** Told whether a payment is under way or in doubt. While it is, the form must stay. */
  onPending?(pending: boolean): void
}

/** Pays for one call, from the wallet or with a voucher's key. Give it a new `key` for another call. */
export function PayForm({ demand, url, init, onSigned, onAnswer, onPending }: Props) {
  const purse = usePurse()
  const attempt = useAttempt()
  const [chosen, setChosen] = useState<string>()
  const [typed, setTyped] = useState('')
  const prices = demand.prices?.filter(isPayable) ?? []
  const keys = purse.keys.filter(({ offer }) => demand.offers?.includes(offer))
  const options: [string, string][] = [
    ...keys.map((held): [string, string] => [held.voucher, `Voucher ${short(held.offer)} (${short(held.voucher)})`]),
    ...prices.map((price): [string, string] => [price.network, `Wallet, USDC on ${networkName(price.network)}`]),
    ['typed', "A voucher's key"],
  ]
  const choice = options.find(([value]) => value === chosen)?.[0] ?? options[0]?.[0] ?? 'typed'
  const price = prices.find(({ network }) => network === choice)

  async function prepare() {
    setChosen(choice)
    const { openVoucher } = await import('./buying.js')
    const key = price ? undefined : (keys.find(({ voucher }) => voucher === choice)?.key ?? typed.trim())
    const wallet = price && (await purse.connect())
    if (price && !wallet) return undefined
    const payer = wallet ? await attempt.buyer(watched(wallet, onSigned), price) : openVoucher(url, key ?? '')
    const ask = paidCall(payer, url, init, attempt.key)
    return async () => onAnswer({ response: await ask(), again: ask })
  }
  const pay = useAction(() => attempt.make(prepare))
  const inDoubt = attempt.isInDoubt
  const pending = pay.busy || inDoubt
  useLayoutEffect(() => {
    onPending?.(pending)
    return () => onPending?.(false)
  }, [pending])

  return (
    <Form onSubmit={pay.run}>
      {!inDoubt && <Select label="Pay with" value={choice} options={options} onChange={setChosen} />}
      {!inDoubt && choice === 'typed' && (
        <Field label="Key" type="password" placeholder="scrip_…" required value={typed} onChange={setTyped} />
      )}
      {inDoubt ? <InDoubt error={pay.error} /> : <Failure error={pay.error} />}
      <div class="row">
        <Button kind="primary" type="submit" busy={pay.busy}>
          {inDoubt ? 'Ask again' : price ? `Pay ${priceText(price).replace('Up', 'up')}` : 'Use the voucher'}
        </Button>
      </div>
    </Form>
  )
}

function watched(account: Account, onSigned: Props['onSigned']): Account {
  return {
    ...account,
    async signTypedData(definition) {
      const signature = await account.signTypedData(definition)
      const { domain, primaryType, message } = definition
      onSigned?.({ signed: { domain, primaryType, message }, signature })
      return signature
    },
  }
}
