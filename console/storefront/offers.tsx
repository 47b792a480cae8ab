import { useState } from 'preact/hooks'
import { Badge } from '../ui/badge.js'
import { Button } from '../ui/button.js'
import { BuyDialog } from './buy-dialog.js'
import { type Offer, type Service, titleOf } from './catalogue.js'
import { offerGives, offerPrice } from './offer-terms.js'

export function Offers({ offers, services }: { offers: readonly Offer[]; services: readonly Service[] }) {
  const [buying, setBuying] = useState<Offer>()
  function covers(offer: Offer): string {
    const names = offer.services?.map((id) => services.find((service) => service.id === id)?.name ?? id)
    return names ? names.join(', ') || 'The agents that list it' : 'All services'
  }
  return (
    <div class="grid">
      {offers.map((offer) => {
        const [title, verb] = [titleOf(offer), offerPrice(offer) === 'Free' ? 'Get' : 'Buy']
        return (
          <article key={offer.id} class="card offer">
            <div class="row">
              <h3>{title}</h3>
              {offer.trial && <Badge tone="good">Trial</Badge>}
            </div>
            <strong class="price">{offerPrice(offer)}</strong>
            <p>{offerGives(offer)}</p>
            <p class="muted">{covers(offer)}</p>
            {offer.description && offer.description !== title && <p class="muted">{offer.description}</p>}
            <div class="row">
              <Button label={`${verb} ${title}`} onClick={() => setBuying(offer)}>
                {verb}
              </Button>
            </div>
          </article>
        )
      })}
      {buying && <BuyDialog offer={buying} covers={covers(buying)} onClose={() => setBuying(undefined)} />}
    </div>
  )
}
