import { readUrl } from '../../client/call.js'
import { publishDocument } from '../../client/documents/publish.js'
import { printable } from '../../client/printable.js'
import { InputError } from '../../values/problem.js'
import { print } from '../output.js'
import { formatSize, withProgress } from './progress.js'

export interface PublishOptions {
  readonly price: string
  readonly url: string
  readonly network?: string
  readonly json?: boolean
}

export async function publish(file: string, options: PublishOptions): Promise<void> {
  const { price, network } = options
  const url = readUrl(options.url).origin
  // A shell reads $0.05 as its own name and .05, and $5 as nothing.
  if (/^$|sh(\.\d+)?$/.test(price)) {
    throw new InputError(`--price ${JSON.stringify(price)}: the shell took the $, so put the amount in single quotes`)
  }
  const adminToken = process.env.SCRIP_ADMIN_TOKEN?.trim()
  if (!adminToken || !/^[!-~]+$/.test(adminToken)) {
    throw new InputError("Publishing is for the seller: set SCRIP_ADMIN_TOKEN to the exchange's admin token")
  }
  const listing = await withProgress((progress) => publishDocument({ url, adminToken, file, price, network, progress }))
  const lines = [
    `Published ${printable(listing.name)} (${formatSize(listing.size)}) as ${listing.did}`,
    `Buyers get it with: scrip download ${listing.did} --url ${url}`,
  ]
  print(options, listing, lines.join('\n'))
}
