import type { LocalAccount } from 'viem'
import { readUrl } from '../../client/call.js'
import { downloadDocument } from '../../client/documents/download.js'
import { InputError, Problem } from '../../values/problem.js'
import { parseDid } from '../../values/sealed-file.js'
import { readAmountFlag, requireWallet } from '../buyer/environment.js'
import { print } from '../output.js'
import { stopRequested } from '../signals.js'
import { formatSize, withProgress } from './progress.js'

export interface DownloadOptions {
  readonly url: string
  readonly output?: string
  readonly max: string
  readonly json?: boolean
}

export async function download(did: string, options: DownloadOptions): Promise<void> {
  parseDid(did)
  const [url, max] = [readUrl(options.url).origin, readAmountFlag('--max', options.max) ?? 0n]
  // A wallet that is read from a private key can sign transactions too.
  const account = requireWallet('A document is sold to an address') as LocalAccount
  const rpcUrl = process.env.SCRIP_RPC_URL?.trim() ?? ''
  if (!/^https?:\/\//i.test(rpcUrl) || !URL.canParse(rpcUrl)) {
    throw new InputError("A document is bought on chain: set SCRIP_RPC_URL to a node's http or https address")
  }
  const stop = new AbortController()
  const interrupted = new Problem(499, 'interrupted', 'Interrupted. Run this again to go on: it does not pay twice.')
  void stopRequested().then(() => stop.abort(interrupted))

  const order = { url, did, account, rpcUrl, max, output: options.output, signal: stop.signal }
  const result = await withProgress((progress) => downloadDocument({ ...order, progress }))
  const how =
    result.paid > 0n ? `Paid under the agreement ${result.agreement}.` : 'You had access, so nothing was paid.'
  print(options, result, `Saved ${result.file} (${formatSize(result.size)}), which matches its hash on chain.\n${how}`)
}
