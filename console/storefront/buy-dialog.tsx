import { useState } from 'preact/hooks'
import { href } from '../shell/router.js'
import { useSession } from '../shell/session.js'
import { useAction } from '../ui/async.js'
import { Button } from '../ui/button.js'
import { Code } from '../ui/copy.js'
import { Dialog } from '../ui/dialog.js'
import { Select } from '../ui/field.js'
import { Facts } from '../ui/page.js'
import { Failure, Notice } from '../ui/states.js'
import { useAttempt } from '../wallet/attempt.js'
import { InDoubt } from '../wallet/in-doubt.js'
import { isPayable, networkName, priceText } from '../wallet/prices.js'
import { type HeldKey, usePurse } from '../wallet/purse.js'
import { CardCheckout, type Checkout, CheckoutSecret } from './card-checkout.js'
import { type Offer, titleOf } from './catalogue.js'
import { NewKey } from './new-key.js'
import { cardPrice, offerGives, offerPrice } from './offer-terms.js'
import { SnippetTabs } from './snippet-tabs.js'
import { offerSnippets } from './snippets.js'

type Means = 'wallet' | 'card'
type Stage = { key: HeldKey } | { transaction: string } | { checkout: Checkout }

export function BuyDialog({ offer, covers, onClose }: { offer: Offer; covers: string; onClose(): void }) {
  const purse = usePurse()
  const atPaidUrl = useSession().settings.refusal !== undefined
  const attempt = useAttempt()
  const [stage, setStage] = useState<Stage>()
  const [network, setNetwork] = useState<string>()
  const onChain = offer.onChain?.only ? offer.onChain : undefined
  const prices = onChain ? offer.prices : offer.prices.filter(isPayable)
  const price = prices.find((each) => each.network === network) ?? prices[0]
  const free = offerPrice(offer) === 'Free'

  function received(voucher: string, key: string, checkout?: Checkout) {
    const held = { voucher, offer: offer.id, key, checkout }
    purse.keep(held)
    setStage({ key: held })
  }

  async function prepare(means: Means) {
    const { acceptOnChain, startCheckout } = await import('../wallet/buying.js')
    // A trial is once for each address, so it takes a wallet even by card.
    const takesWallet = means === 'wallet' || offer.trial
    const wallet = takesWallet ? await purse.connect() : undefined
    if (takesWallet && !wallet) return undefined
    if (means === 'card' || !wallet) return async () => setStage({ checkout: await startCheckout(wallet, offer.id) })
    if (onChain) {
      const terms = { ...onChain, amount: BigInt(onChain.amount), receivers: [] }
      const transact = acceptOnChain(wallet, terms, attempt.key)
      return async () => setStage({ transaction: await transact() })
    }
    const buyer = await attempt.buyer(wallet, price)
    return async () => {
      const { voucher, key } = await buyer.accept(location.origin, offer.id, { idempotencyKey: attempt.key })
      received(voucher.id, key)
    }
  }
  const buy = useAction((means: Means) => attempt.make(() => prepare(means)))
  const inDoubt = attempt.isInDoubt

  if (stage && 'checkout' in stage) {
    return (
      <Dialog title={`Pay for ${titleOf(offer)} by card`} onClose={onClose}>
        <CardCheckout checkout={stage.checkout} onPaid={(voucher, key) => received(voucher, key, stage.checkout)} />
      </Dialog>
    )
  }
  if (stage) {
    return (
      <Dialog key="bought" title="The voucher is yours" onClose={onClose}>
        {'key' in stage ? (
          <>
            <NewKey secret={stage.key.key} />
            {stage.key.checkout && <CheckoutSecret checkout={stage.key.checkout} />}
          </>
        ) : (
          <>
            <Notice tone="good">
              Once its block is confirmed, it appears in My vouchers. Make a key for it there.
            </Notice>
            <Code title="Transaction" text={stage.transaction} />
          </>
        )}
        <div class="row end">
          {!atPaidUrl && (
            <a class="button" href={href(['vouchers'])}>
              My vouchers
            </a>
          )}
          <Button kind="primary" onClick={onClose}>
            Done
          </Button>
        </div>
      </Dialog>
    )
  }
  return (
    <Dialog title={titleOf(offer)} busy={buy.busy} onClose={onClose}>
      <Facts
        facts={{
          Price: price ? `${priceText(price)} on ${networkName(price.network)}` : offerPrice(offer),
          Gives: offerGives(offer),
          Covers: covers,
          Limit: offer.trial && 'Once for each address',
          Gas: onChain && 'It is bought on chain, so your wallet pays gas',
        }}
      />
      {prices.length > 1 && !inDoubt && (
        <Select
          label="Network"
          value={price?.network ?? ''}
          options={prices.map((each) => [each.network, networkName(each.network)])}
          onChange={setNetwork}
        />
      )}
      {!price && offer.prices.length > 0 && (
        <Notice tone="warn">This page pays only in USDC on an EVM network. Buy it with a client for its token.</Notice>
      )}
      {inDoubt ? <InDoubt error={buy.error} /> : <Failure error={buy.error} />}
      <div class="row end">
        {offer.card && !inDoubt && (
          <Button disabled={buy.busy} onClick={() => buy.run('card')}>
            Pay {cardPrice(offer.card)} by card
          </Button>
        )}
        {(price || free) && (
          <Button kind="primary" busy={buy.busy} onClick={() => buy.run('wallet')}>
            {inDoubt ? 'Ask again' : price ? `Pay ${priceText(price)}` : 'Get it free'}
          </Button>
        )}
      </div>
      {!onChain && (price || free) && (
        <details>
          <summary>Buy from code</summary>
          <SnippetTabs snippets={offerSnippets(location.origin, offer)} />
        </details>
      )}
    </Dialog>
  )
}
