import type { Catalogue, Entry } from './entries.js'
import { termsText } from './terms-text.js'

/** `/llms.txt`: what is for sale and how to pay, in Markdown for a language model. */
export function llmsText({ origin, entries }: Catalogue): string {
  const sections = new Map<string, string[]>()
  for (const entry of entries) {
    const { service } = entry
    const heading = service ? `## Service: ${inline(service.name)}` : '## Offers'
    const lines = sections.get(heading) ?? (service?.description ? [`About: ${inline(service.description)}`, ''] : [])
    lines.push(itemOf(origin, entry))
    sections.set(heading, lines)
  }
  return [
    `# ${new URL(origin).host}`,
    '> An API that is paid for by the call, with no account.',
    howToPay(entries),
    ...[...sections].map(([heading, lines]) => [heading, '', ...lines].join('\n')),
    '## Optional',
    `- [OpenAPI](${origin}/scrip/openapi.json): The same routes, with exact amounts.
- [x402 resources](${origin}/scrip/discovery/resources): Their payment requirements. Search with \`?query=\`.\n`,
  ].join('\n\n')
}

function howToPay(entries: readonly Entry[]): string {
  const prices = entries.flatMap((entry) => entry.prices)
  const tokens = new Set(prices.map(({ symbol, network }) => `${symbol} on ${network}`))
  const clients = prices.some(({ mpp }) => mpp) ? 'x402 or MPP' : 'x402'
  return [
    'In a path, `:name` stands for one segment and `*` for any rest.',
    tokens.size > 0 && `A priced route answers 402 with its terms, which an ${clients} client pays.`,
    tokens.size > 0 && `Pay in ${[...tokens].join(' or ')}.`,
    entries.some(({ voucher }) => voucher) &&
      'An offer returns a `key`: send it as `Authorization: Bearer KEY` to spend credits.',
    'A call that fails costs nothing. Send an `Idempotency-Key`, and a retry is not charged again.',
  ]
    .filter(Boolean)
    .join('\n')
}

function itemOf(origin: string, entry: Entry): string {
  const { method, path, description } = entry
  const url = origin + path.replace(/[()]/g, '\\$&')
  const about = description ? `${description.replace(/(?<![.!?])$/, '.')} ` : ''
  const name = entry.tool === undefined ? `${method} ${path}` : `MCP tool ${entry.tool}`
  return `- [${inline(name)}](${url}): ${inline(about + termsText(entry))}`
}

/** Text that stays on its line, and makes no link or tag. */
function inline(text: string): string {
  return text.replace(/\s+/g, ' ').replace(/[\\[\]<`]/g, '\\$&')
}
