import { useState } from 'preact/hooks'
import { Button } from '../ui/button.js'
import { Field } from '../ui/field.js'
import { count, counted } from '../ui/format.js'
import { Page, Section } from '../ui/page.js'
import { Empty, Loaded } from '../ui/states.js'
import { type Catalogue, search, useCatalogue } from './catalogue.js'
import { Offers } from './offers.js'
import { ServiceCard } from './service-card.js'

const firstShown = 12

export function CataloguePage() {
  const [query, setQuery] = useState('')
  return (
    <Page title="Catalogue" summary="Pay for each call, or buy a voucher. There is no account to make.">
      <Loaded load={useCatalogue()}>
        {(all) =>
          all.offers.length + all.services.length === 0 ? (
            <Empty title="Nothing is for sale yet">Services, agents and offers appear here once they are listed.</Empty>
          ) : (
            <>
              <div class="narrow">
                <Field
                  label="Search"
                  type="search"
                  placeholder="Routes, tools, agents and offers"
                  value={query}
                  onChange={setQuery}
                />
              </div>
              <Results all={all} query={query.trim()} />
            </>
          )
        }
      </Loaded>
    </Page>
  )
}

function Results({ all, query }: { all: Catalogue; query: string }) {
  const [most, setMost] = useState(firstShown)
  const { offers, services } = search(all, query)
  const more = (total: number) =>
    total > most && (
      <div class="row">
        <Button onClick={() => setMost(total)}>Show all {count(total)}</Button>
      </div>
    )
  return (
    <>
      <span class="unseen" role="status">
        {query && `${counted(offers.length, 'offer')} and ${counted(services.length, 'service')} found`}
      </span>
      {offers.length + services.length === 0 && <Empty title={`Nothing matches “${query}”`}>Try fewer words.</Empty>}
      {offers.length > 0 && (
        <Section title="Offers" summary="A voucher pays for many calls with one key, and no signature.">
          <Offers offers={offers.slice(0, most)} services={all.services} />
          {more(offers.length)}
        </Section>
      )}
      {services.length > 0 && (
        <Section title="Services">
          {services.slice(0, most).map((service) => (
            <ServiceCard key={service.id} service={service} />
          ))}
          {more(services.length)}
        </Section>
      )}
    </>
  )
}
