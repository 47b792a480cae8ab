import type { Answer } from '../../../src/api/management/specs.js'
import { count, counted } from '../../ui/format.js'
import { Page } from '../../ui/page.js'
import { Empty } from '../../ui/states.js'
import { Table } from '../../ui/table.js'
import { ActionDialog, Opener } from '../action.js'
import type { Admin } from '../admin.js'
import { amountOf } from '../amounts.js'
import { Clipped, None, pageAt, State } from '../cells.js'
import { Paged } from '../paged.js'
import { twin } from '../twin.js'
import { NewOffer } from './new-offer.js'

type Offer = Answer<'offers'>['offers'][number]

const sources = { config: 'The config', operator: 'You', builder: 'A builder' }
const units = [
  [86_400, 'day'],
  [3600, 'hour'],
  [60, 'minute'],
] as const

export function Offers() {
  const create = (
    <Opener text="Create offer" kind="primary">
      {(close) => <NewOffer onClose={close} />}
    </Opener>
  )
  const empty = <Empty title="No offers yet">Create one to sell credits or time in advance.</Empty>
  return (
    <Page title="Offers" summary="An offer from the config is changed or retired there." actions={create}>
      <Paged route="GET offers" empty={empty}>
        {({ offers }, empty) => (
          <Table
            label="Offers"
            rows={offers}
            rowKey={(row) => row.id}
            empty={empty}
            columns={[
              { title: 'Offer', cell: name },
              { title: 'State', cell: (row) => <State state={row.retiredAt ? 'retired' : 'on_sale'} /> },
              { title: 'Made by', cell: (row) => <span class="nowrap">{sources[row.source]}</span> },
              { title: 'Services', cell: (row) => <Clipped text={row.services?.join(', ') ?? 'All'} /> },
              { title: 'Price', kind: 'number', cell: (row) => price(row, offers) },
              { title: 'Credits', kind: 'number', cell: ({ credits }) => (credits ? count(credits) : 'No limit') },
              { title: 'Lasts', kind: 'number', cell: ({ duration }) => (duration ? span(duration) : <None />) },
              { title: 'Actions', kind: 'actions', cell: retire },
            ]}
          />
        )}
      </Paged>
    </Page>
  )
}

function name({ id, name }: Offer) {
  return (
    <a class="lead" href={pageAt(['vouchers'], { q: id })}>
      <Clipped text={name} />
    </a>
  )
}

function price({ prices, trial }: Offer, offers: readonly Offer[]) {
  if (prices.length === 0) return trial ? 'Free trial' : 'Free'
  const column = offers.flatMap((offer) => offer.prices)
  return [...new Set(prices.map((price) => amountOf(price, column)))].map((text) => <div key={text}>{text}</div>)
}

function span(seconds: number): string {
  const unit = units.find(([length]) => seconds % length === 0)
  return unit ? counted(seconds / unit[0], unit[1]) : `${seconds} s`
}

function retire({ id, name, source, retiredAt }: Offer) {
  if (source === 'config' || retiredAt) return null
  const run = (admin: Admin) => admin.json('DELETE offers/:id', { ids: [id] }).then(() => 'Retired the offer.')
  const command = twin('retireOffer', [id])
  return (
    <Opener text="Retire" label={`Retire ${name}`} kind="quiet">
      {(close) => (
        <ActionDialog danger title="Retire this offer?" confirm="Retire" twin={command} run={run} onClose={close}>
          <p>
            Nobody can buy <bdi class="lead">{name}</bdi> again. Vouchers that were bought keep working. This cannot be
            undone.
          </p>
        </ActionDialog>
      )}
    </Opener>
  )
}
