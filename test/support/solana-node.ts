import { randomBytes } from 'node:crypto'
import { once } from 'node:events'
import { createServer } from 'node:http'
import type { AddressInfo } from 'node:net'
import {
  type Address,
  getAddressDecoder,
  getBase58Decoder,
  getBase58Encoder,
  getCompiledTransactionMessageDecoder,
  getTransactionDecoder,
  lamports,
  type SignatureBytes,
  type Transaction,
} from '@solana/kit'
import { FailedTransactionMetadata, LiteSVM } from 'litesvm'

export const devnet = 'solana:EtWTRABZaYq6iMfeYKouRu166VU2xqa1'
export const recentBlockhashes = 'SysvarRecentB1ockHashes11111111111111111111' as Address
const genesisHash = 'EtWTRABZaYq6iMfeYKouRu166VU2xqa1wcaWoxPkrZBG'
const blockhashLife = 150
/** litesvm numbers the errors that a node names. */
const errorNames: Record<number, string> = { 2: 'AccountNotFound', 4: 'InsufficientFundsForFee' }

interface Landed {
  readonly slot: number
  readonly transaction: [string, string]
  readonly meta: { err: unknown; preTokenBalances: object[]; postTokenBalances: object[] }
}

/** Stands between a request and its answer. What it throws is a JSON-RPC error. */
type Interceptor = (method: string, answer: () => unknown, params: unknown[]) => unknown

/**
 * A Solana node's JSON-RPC in front of litesvm, which runs the real programs. litesvm has no blocks, so they are
 * made up here: one for each transaction, final at once, and as many more as a test asks for.
 */
export class SolanaNode {
  readonly svm = new LiteSVM().withBlockhashCheck(false).withTransactionHistory(0n)
  readonly landed = new Map<string, Landed>()
  slot = 1000
  readonly #blockhashes: string[] = []
  readonly #messages = new Set<string>()
  readonly #servers: ReturnType<typeof createServer>[] = []

  constructor() {
    this.advance(1)
  }

  get blockhash(): string {
    return this.#blockhashes[0] ?? ''
  }

  advance(blocks: number): void {
    for (let block = 0; block < blocks; block++) this.#blockhashes.unshift(getBase58Decoder().decode(randomBytes(32)))
    this.#blockhashes.splice(blockhashLife)
    this.slot += blocks
    this.svm.warpToSlot(BigInt(this.slot))
  }

  /** Serves the chain at a new URL. */
  async listen(): Promise<{ url: string; intercept: Interceptor | undefined }> {
    const server = createServer(async (request, response) => {
      const reply = (body: object) => response.setHeader('content-type', 'application/json').end(JSON.stringify(body))
      let id: unknown
      try {
        const { method, params = [], ...rest } = JSON.parse(Buffer.concat(await request.toArray()).toString())
        id = rest.id
        const answer = () => this.#answer(method, params)
        reply({ jsonrpc: '2.0', id, result: await (door.intercept?.(method, answer, params) ?? answer()) })
      } catch (error) {
        const code = error instanceof RangeError ? -32602 : -32603
        reply({ jsonrpc: '2.0', id, error: { code, message: String(error) } })
      }
    })
    this.#servers.push(server)
    await once(server.listen(0, '127.0.0.1'), 'listening')
    const url = `http://127.0.0.1:${(server.address() as AddressInfo).port}`
    const door: { url: string; intercept: Interceptor | undefined } = { url, intercept: undefined }
    return door
  }

  stop(): void {
    for (const server of this.#servers) server.close().closeAllConnections()
  }

  put(address: Address, programAddress: Address, data: Uint8Array, balance = 100_000_000n): void {
    const space = BigInt(data.length)
    this.svm.setAccount({ address, programAddress, data, space, executable: false, lamports: lamports(balance) })
  }

  data(address: Address): Buffer {
    const account = this.svm.getAccount(address)
    return Buffer.from(account.exists ? account.data : [])
  }

  #answer(method: string, [first, options]: [string & string[], { replaceRecentBlockhash?: boolean }?]): unknown {
    const at = (value: unknown) => ({ context: { slot: this.slot }, value })
    const answers: Record<string, () => unknown> = {
      getGenesisHash: () => genesisHash,
      getFirstAvailableBlock: () => 0,
      getLatestBlockhash: () => at({ blockhash: this.blockhash, lastValidBlockHeight: this.slot + blockhashLife }),
      isBlockhashValid: () => at(this.#blockhashes.includes(first)),
      getAccountInfo: () => at(this.#account(first as string as Address)),
      getMultipleAccounts: () => at([...first].map((address) => this.#account(address as Address))),
      getTransaction: () => this.landed.get(first) ?? null,
      getSignatureStatuses: () => at([...first].map((signature) => this.#status(signature))),
      simulateTransaction: () => at(this.#simulate(decode(first), options?.replaceRecentBlockhash)),
      sendTransaction: () => this.#send(first),
    }
    const answer = answers[method]
    if (!answer) throw new Error(`no method ${method}`)
    return answer()
  }

  #account(address: Address) {
    const account = this.svm.getAccount(address)
    if (!account.exists) return null
    const data = address === recentBlockhashes ? this.#blockhashList() : Buffer.from(account.data)
    const { programAddress: owner, executable } = account
    const encoded = [data.toString('base64'), 'base64']
    return { owner, executable, lamports: Number(account.lamports), space: data.length, data: encoded }
  }

  #list: { slot: number; data: Buffer } | undefined

  #blockhashList(): Buffer {
    if (this.#list?.slot === this.slot) return this.#list.data
    const data = Buffer.alloc(8 + 40 * this.#blockhashes.length)
    data.writeUInt32LE(this.#blockhashes.length)
    for (const [index, hash] of this.#blockhashes.entries()) data.set(getBase58Encoder().encode(hash), 8 + 40 * index)
    this.#list = { slot: this.slot, data }
    return data
  }

  #status(signature: string) {
    const landed = this.landed.get(signature)
    return landed ? { slot: landed.slot, err: landed.meta.err, confirmationStatus: 'finalized' } : null
  }

  #turnedAway({ messageBytes }: Transaction): string | undefined {
    const { lifetimeToken } = getCompiledTransactionMessageDecoder().decode(messageBytes)
    if (!this.#blockhashes.includes(lifetimeToken)) return 'BlockhashNotFound'
    return this.#messages.has(String(messageBytes)) ? 'AlreadyProcessed' : undefined
  }

  #simulate(transaction: Transaction, anyBlockhash = false) {
    const refused = !anyBlockhash && this.#turnedAway(transaction)
    if (refused) return { err: refused }
    const result = this.svm.withSigverify(false).simulateTransaction(transaction)
    return { err: errorOf(result), unitsConsumed: Number(result.meta().computeUnitsConsumed()) }
  }

  #send(wire: string): string {
    const transaction = decode(wire)
    const signature = getBase58Decoder().decode(Object.values(transaction.signatures)[0] as SignatureBytes)
    if (this.#turnedAway(transaction)) return signature
    const preTokenBalances = this.#tokenBalances(transaction)
    const err = errorOf(this.svm.withSigverify(true).sendTransaction(transaction))
    // Only a transaction that got as far as running is put in a block.
    if (typeof err === 'string') return signature
    this.advance(1)
    this.#messages.add(String(transaction.messageBytes))
    const meta = { err, preTokenBalances, postTokenBalances: this.#tokenBalances(transaction) }
    this.landed.set(signature, { slot: this.slot, transaction: [wire, 'base64'], meta })
    return signature
  }

  #tokenBalances({ messageBytes }: Transaction): object[] {
    const { staticAccounts } = getCompiledTransactionMessageDecoder().decode(messageBytes)
    return staticAccounts.flatMap((address, accountIndex) => {
      const data = /^(Token|Memo|Compute)/.test(address) ? Buffer.of() : this.data(address)
      if (data.length !== 165) return []
      const [mint, owner] = [0, 32].map((offset) => getAddressDecoder().decode(data, offset))
      return { accountIndex, mint, owner, uiTokenAmount: { amount: String(data.readBigUInt64LE(64)) } }
    })
  }
}

function decode(wire: string): Transaction {
  return getTransactionDecoder().decode(Buffer.from(wire, 'base64'))
}

function errorOf(result: object): unknown {
  if (!(result instanceof FailedTransactionMetadata)) return null
  const error = result.err()
  if (typeof error === 'number') return errorNames[error] ?? `Error${error}`
  if ('accountIndex' in error) return { InsufficientFundsForRent: { account_index: error.accountIndex } }
  if (!('err' in error)) return String(error)
  const cause = error.err()
  return {
    InstructionError: [error.index, typeof cause === 'object' && 'code' in cause ? { Custom: cause.code } : cause],
  }
}
