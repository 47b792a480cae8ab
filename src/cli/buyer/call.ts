import { isUtf8 } from 'node:buffer'
import { pipeline } from 'node:stream/promises'
import { readUrl } from '../../client/call.js'
import { faultOf } from '../../client/delivery.js'
import { openVoucher, type Receipt, receiptOf } from '../../client/index.js'
import { printable } from '../../client/printable.js'
import { describeRefusal, readAnswer } from '../../client/refusal.js'
import { InputError, Problem } from '../../values/problem.js'
import { print } from '../output.js'
import { openBuyer, readAmountFlag, readCountFlag, readNetworkFlag, vaultOf } from './environment.js'
import { jsonText, type RequestFlags, readRequest } from './request.js'
import { describeReceipt } from './text.js'

export interface CallOptions extends RequestFlags {
  readonly max?: string
  readonly budget?: string
  readonly network?: string[]
  readonly key?: string
  readonly vault?: string
  readonly retries?: string
  readonly json?: boolean
}

export async function call(typed: string, options: CallOptions): Promise<void> {
  const url = readUrl(typed)
  const limits = readLimits(options)
  const { key } = options
  if (key !== undefined && options.vault !== undefined) throw new InputError('--key never pays: leave out --vault')
  const vault = await vaultOf(options)
  const caller =
    key === undefined ? openBuyer({ ...limits, vault }) : openVoucher(url, key, { retries: limits.retries })
  const request = await readRequest(options)
  if (key !== undefined && new Headers(request.headers).has('authorization')) {
    throw new InputError('--key is sent as the Authorization header, which -H also sets: give only one')
  }
  const response = await caller.fetch(url, request).catch(inFlags)
  await show(response, options, 'spent' in caller ? caller.spent : 0n)
}

export function readLimits(options: CallOptions) {
  return {
    maxPerCall: readAmountFlag('--max', options.max),
    budget: readAmountFlag('--budget', options.budget),
    networks: readNetworkFlag(options.network),
    retries: options.retries === undefined ? undefined : Number(readCountFlag('--retries', options.retries)),
  }
}

/** Prints an answer. `signed` is what the buyer signed for, and `more` joins the JSON. */
export async function show(response: Response, options: CallOptions, signed: bigint, more: object = {}): Promise<void> {
  const receipt = receiptOf(response)
  const answer = await readAnswer(response)
  const { problem, reason } = answer
  if (response.status >= 400) process.exitCode = 1
  if (options.json) return printWhole(response, receipt, { reason, ...more }).catch(brokeOff)

  // The receipt goes first, so that it is seen even if the body breaks off or never ends.
  if (receipt) process.stderr.write(`${describeReceipt(receipt, signed)}\n`)
  if (response.status >= 400) {
    process.stderr.write(`${describeRefusal(answer)}${problem ? `: ${problem.message}` : ''}\n`)
  }
  if (response.body) await pipeline(response.body, process.stdout, { end: false }).catch(brokeOff)
  if (process.stdout.isTTY) process.stdout.write('\n')
}

async function printWhole(response: Response, receipt: Receipt | undefined, more: object) {
  const bytes = Buffer.from(await response.arrayBuffer())
  const head = {
    status: response.status,
    ...more,
    receipt: receipt ?? null,
    headers: Object.fromEntries(response.headers),
  }
  const json = /[/+]json\b/i.test(response.headers.get('content-type') ?? '') ? jsonText(bytes) : undefined
  if (json === undefined) {
    const encoding = isUtf8(bytes) ? 'utf8' : 'base64'
    return print({ json: true }, { ...head, encoding, body: bytes.toString(encoding) }, '')
  }
  // The body is set in as it came. Parsing it would round numbers of more than 15 digits.
  const rest = JSON.stringify({ ...head, encoding: 'json' }, (_, value) =>
    typeof value === 'bigint' ? `${value}` : value,
  )
  process.stdout.write(`${rest.slice(0, -1)},"body":${json.replace(/[\r\n]\s*/g, '')}}\n`)
}

/** The library's remedies, in the words of the command line. */
export function inFlags(error: unknown): never {
  const remedies: Readonly<Record<string, string>> = {
    wallet_required: "Set SCRIP_KEY to your wallet's private key, or pass a voucher's key with --key.",
    over_cap: 'Raise the cap with --max.',
    over_delay: 'Raise it with --max-withdraw-delay.',
    over_budget: 'Raise it with --budget.',
  }
  if (error instanceof Problem && error.code === 'bad_redirect' && error.extra.location) {
    const message = `${error.message} The location is ${printable(String(error.extra.location))}`
    throw new Problem(error.status, error.code, message)
  }
  const remedy = error instanceof Problem && remedies[error.code]
  if (!remedy) throw error
  throw new Problem(error.status, error.code, error.message.replace(/(?<=\. )[^.]+\.$/, remedy))
}

function brokeOff(error: NodeJS.ErrnoException): void {
  // The reader of a pipe, such as `head`, has all that it wants.
  if (error.code === 'EPIPE') return
  if (error instanceof Problem || error.syscall === 'write') throw error
  throw new Problem(502, 'answer_cut_short', `The answer broke off (${faultOf(error)}). Call again.`)
}
