import { useState } from 'preact/hooks'
import { href } from '../shell/router.js'
import { Badge } from '../ui/badge.js'
import { Button } from '../ui/button.js'
import { Dialog } from '../ui/dialog.js'
import { count, counted } from '../ui/format.js'
import { type Column, Table } from '../ui/table.js'
import { priceText } from '../wallet/prices.js'
import { type Item, nameOf, type Service } from './catalogue.js'
import { SnippetTabs } from './snippet-tabs.js'
import { itemSnippets, sampleOf } from './snippets.js'

export function ServiceCard({ service }: { service: Service }) {
  const [shown, setShown] = useState<Item>()
  const columns: Column<Item>[] = [
    { title: service.kind === 'MCP server' ? 'Name' : 'Route', cell: (item) => <ItemName item={item} /> },
    { title: 'Per call', kind: 'number', cell: perCall },
    { title: 'With a voucher', kind: 'number', cell: withVoucher },
    {
      title: 'Actions',
      kind: 'actions',
      cell: (item) => (
        <>
          {'method' in item && (
            <a class="button quiet" href={href(['playground'], sampleOf(item))} aria-label={`Try ${nameOf(item)}`}>
              Try
            </a>
          )}
          <Button kind="quiet" label={`Code for ${nameOf(item)}`} onClick={() => setShown(item)}>
            Code
          </Button>
        </>
      ),
    },
  ]
  return (
    <article class="card stack service">
      <div>
        <div class="row">
          <h3>{service.name}</h3>
          <Badge tone="info">{service.kind}</Badge>
          {service.tags.map((tag) => (
            <Badge key={tag}>{tag}</Badge>
          ))}
        </div>
        {service.description && <p class="muted">{service.description}</p>}
      </div>
      <Table
        label={service.name}
        columns={columns}
        rows={service.items}
        rowKey={(item) => ('kind' in item ? item.kind : '') + nameOf(item)}
        empty={<p class="muted">It is called at its own address, not through this exchange.</p>}
      />
      {shown && (
        <Dialog wide title={nameOf(shown)} onClose={() => setShown(undefined)}>
          <SnippetTabs snippets={itemSnippets(location.origin, service.name, shown)} />
        </Dialog>
      )}
    </article>
  )
}

function ItemName({ item }: { item: Item }) {
  return (
    <>
      <Badge>{'kind' in item ? item.kind.slice(0, -1) : item.method}</Badge>{' '}
      <code>{'kind' in item ? item.name : item.path.replace(/^\/scrip\/agents\/\w+/, '')}</code>
      {item.description && <p class="muted">{item.description}</p>}
    </>
  )
}

function perCall({ prices, credits }: Item): string {
  if (prices.length === 0) return credits ? 'Voucher only' : 'Free'
  return [...new Set(prices.map(priceText))].join(' or ')
}

function withVoucher({ prices, credits }: Item): string {
  if (!credits) return prices.length === 0 ? 'Free' : 'Not taken'
  if (credits === 'plan') return 'Set by its plan'
  return `${credits.min === credits.max ? '' : `${count(credits.min)} to `}${counted(credits.max, 'credit')}`
}
