import { randomBytes, randomUUID } from 'node:crypto'
import { AccountRole, type Address, getBase58Encoder, type Instruction } from '@solana/kit'
import fc from 'fast-check'
import { LiteSVM } from 'litesvm'
import { afterAll, afterEach, beforeAll, describe, expect, inject, onTestFinished, test } from 'vitest'
import { ageOf, associatedAccount, lookupTableIn, mintIn, tokenAccountIn } from '../../src/rails/solana/accounts.js'
import { openSolanaAudit } from '../../src/rails/solana/audit.js'
import { readFeePayer } from '../../src/rails/solana/fee-payer.js'
import { readTransaction } from '../../src/rails/solana/transaction.js'
import { Problem } from '../../src/values/problem.js'
import { silentLog, type TestExchange, type TestExchangeOptions } from '../support/exchange.js'
import { createDatabase } from '../support/postgres.js'
import {
  budget,
  lookupTable,
  memo,
  newAddress,
  newKey,
  signTransaction,
  solanaHeader,
  systemProgram,
  TestMint,
  token2022,
} from '../support/solana.js'
import { devnet, recentBlockhashes, type SolanaNode } from '../support/solana-node.js'
import { type SolanaSeller, startSolanaSeller } from '../support/solana-seller.js'
import { gate } from '../support/upstream.js'
import { decodeHeader } from '../support/x402.js'

type Wallet = Awaited<ReturnType<TestMint['wallet']>>
type Draft = Partial<Parameters<typeof signTransaction>[0]>

let seller: SolanaSeller
let node: SolanaNode
let usdc: TestMint
let modern: TestMint
/** The exchange's own way to the chain. */
let door: Awaited<ReturnType<SolanaNode['listen']>>
let exchange: TestExchange

beforeAll(async () => {
  seller = await startSolanaSeller()
  ;({ node, usdc } = seller)
  door = await node.listen()
  modern = new TestMint(node, newAddress(), token2022)
  await modern.fund(seller.payTo, 0n)
  const otherAssets = [{ address: modern.address, symbol: 'PYUSD', decimals: 6 }]
  exchange = await seller.start({ chain: { rpcUrl: door.url, otherAssets } })
})
afterEach(() => {
  door.intercept = undefined
  exchange.upstream.handler = undefined
})
afterAll(async () => {
  await exchange.stop()
  node.stop()
})

async function start(options?: TestExchangeOptions) {
  const started = await seller.start(options)
  onTestFinished(() => started.stop())
  return started
}

const transferOf = ({ signer, source }: Wallet, amount?: bigint) =>
  usdc.transfer(source, seller.till, signer.address, amount)

function sign(wallet: Wallet, draft: Draft = {}) {
  const instructions = [...budget(), transferOf(wallet), memo()]
  return signTransaction({
    feePayer: seller.feePayer,
    signers: [wallet.signer],
    blockhash: node.blockhash,
    instructions,
    ...draft,
  })
}

async function call(transaction: unknown, { url = exchange.url, key = '', asset = usdc.address } = {}) {
  const headers = { ...solanaHeader(transaction, asset), ...(key && { 'idempotency-key': key }) }
  const response = await fetch(`${url}/paid/x`, { headers })
  const { code = 'ok' } = await response.json()
  return { response, outcome: `${response.status} ${code}` }
}

const outcomeOf = async (...request: Parameters<typeof call>) => (await call(...request)).outcome
const lamports = () => node.svm.getBalance(seller.feePayer)

/** Holds the service until each payment has reached it or been refused. Yields how many reached it. */
async function atOnce(transactions: string[], on = exchange): Promise<number> {
  const service = gate()
  let [reached, refused] = [0, 0]
  on.upstream.handler = (_request, response) => {
    reached++
    void service.opened.then(() => response.end('{}'))
  }
  const calls = transactions.map((each, turn) =>
    call(each, { url: on.urls[turn % on.urls.length] }).finally(() => refused++),
  )
  await expect.poll(() => reached + refused).toBe(transactions.length)
  service.open()
  expect((await Promise.all(calls)).filter(({ response }) => response.ok)).toHaveLength(reached)
  return reached
}

describe('what the fee payer signs', () => {
  const lighthouse = (address: Address): Instruction => ({
    programAddress: 'L2TExMFKdjpN9kozasaurPirfHy9P8sbXoAN1qA3S95' as Address,
    accounts: [{ address, role: AccountRole.WRITABLE }],
  })
  const after = (wallet: Wallet, ...rest: Instruction[]) => ({
    instructions: [...budget(), transferOf(wallet), ...rest],
  })
  const only = (transfer: Instruction) => ({ instructions: [...budget(), transfer] })
  const priced = (wallet: Wallet, units: number, price: bigint) => ({
    instructions: [...budget(units, price), transferOf(wallet)],
  })

  const cases: [string, string, (wallet: Wallet) => Draft | Promise<Draft>][] = [
    ['too little', 'wrong_amount', (w) => only(transferOf(w, 999n))],
    ['too much', 'wrong_amount', (w) => only(transferOf(w, 1001n))],
    ['another mint', 'wrong_asset', (w) => only(modern.transfer(w.source, seller.till, w.signer.address))],
    [
      'the token program that the mint is not of',
      'wrong_asset',
      async (w) => {
        const till = (await associatedAccount(seller.payTo, token2022, usdc.address)) as Address
        return only({ ...usdc.transfer(w.source, till, w.signer.address), programAddress: token2022 })
      },
    ],
    [
      "the payee's other account",
      'wrong_payee',
      async (w) =>
        only(usdc.transfer(w.source, await usdc.fund(seller.payTo, 0n, { at: newAddress() }), w.signer.address)),
    ],
    [
      "a transfer from the payee's account to itself",
      'wrong_payee',
      (w) => only(transferOf({ ...w, source: seller.till })),
    ],
    ['another fee payer', 'invalid_transaction', () => ({ feePayer: newAddress() })],
    ['the fee payer in a memo', 'invalid_transaction', (w) => after(w, memo(seller.feePayer))],
    ['the fee payer in Lighthouse', 'invalid_transaction', (w) => after(w, lighthouse(seller.feePayer))],
    [
      "the fee payer's tokens",
      'invalid_transaction',
      async (w) =>
        only(
          transferOf({
            ...w,
            source: await usdc.fund(seller.feePayer, 1000n, { delegate: [w.signer.address, 1000n] }),
          }),
        ),
    ],
    ['another program', 'invalid_transaction', (w) => after(w, { programAddress: systemProgram })],
    ['a second transfer', 'invalid_transaction', (w) => after(w, transferOf(w))],
    ['seven instructions', 'invalid_transaction', (w) => after(w, memo(), memo(), memo(), memo())],
    ['no compute budget', 'invalid_transaction', (w) => ({ instructions: [transferOf(w), memo(), memo()] })],
    ['a third signer', 'invalid_transaction', (w) => after(w, memo(newAddress()))],
    ['a high unit price', 'fee_too_high', (w) => priced(w, 1, 5_000_001n)],
    ['a high unit limit', 'fee_too_high', (w) => priced(w, 400_001, 0n)],
    ['a high priority fee', 'fee_too_high', (w) => priced(w, 20_000, 500_001n)],
    ['too few units to run', 'payment_rejected', (w) => priced(w, 301, 1n)],
    ['no signature', 'invalid_signature', () => ({ signers: [] })],
    [
      "someone else's account",
      'payment_rejected',
      async (w) => only(transferOf({ ...w, source: (await usdc.wallet(1000n)).source })),
    ],
    ['an account that does not exist', 'insufficient_funds', (w) => only(transferOf({ ...w, source: newAddress() }))],
    [
      'a frozen account',
      'payment_rejected',
      async (w) => (await usdc.fund(w.signer.address, 1000n, { frozen: true })) && {},
    ],
    [
      'a lookup table that does not exist',
      'invalid_transaction',
      () => ({ tables: { [newAddress()]: [seller.till] } }),
    ],
    ['an unknown blockhash', 'payment_expired', () => ({ blockhash: newAddress() })],
    [
      'a blockhash too old for the work',
      'payment_expiring',
      () => {
        const { blockhash } = node
        node.advance(63)
        return { blockhash }
      },
    ],
  ]

  test.each(cases)('%s is refused as %s, before any work or fee', async (_name, code, draftOf) => {
    const wallet = await usdc.wallet(5000n)
    const before = [exchange.upstream.seen.length, lamports()]
    expect(await outcomeOf(await sign(wallet, await draftOf(wallet)))).toBe(`402 ${code}`)
    expect([exchange.upstream.seen.length, lamports()]).toEqual(before)
  })

  test("a refusal has x402's name for it", async () => {
    const wallet = await usdc.wallet(1000n)
    const { response } = await call(await sign(wallet, only(transferOf(wallet, 1n))))
    expect(decodeHeader(response, 'payment-required').error).toBe('invalid_exact_svm_payload_amount_mismatch')
  })

  test('a legacy message, a lookup table and the highest fee are taken', async () => {
    const wallet = await usdc.wallet(3000n)
    const tables = lookupTable(node, [usdc.address, seller.till, wallet.source])
    for (const draft of [{ legacy: true }, { tables }, priced(wallet, 20_000, 500_000n)]) {
      expect(await outcomeOf(await sign(wallet, draft))).toBe('200 ok')
    }
    expect(usdc.balance(wallet.source)).toBe(0n)
  })

  test('Token-2022 is taken for as long as its mint has no fee', async () => {
    const wallet = await modern.wallet(2000n)
    const transfer = modern.transfer(wallet.source, await modern.associated(seller.payTo), wallet.signer.address)
    const pay = async () => outcomeOf(await sign(wallet, only(transfer)), { asset: modern.address })
    expect(await pay()).toBe('200 ok')
    modern.extend(1, Buffer.alloc(108).fill(1, 106, 107))
    expect([await pay(), modern.balance(wallet.source)]).toEqual(['503 asset_unavailable', 1000n])
  })

  test('what is not a transaction gets a 400', async () => {
    const wire = Buffer.from(await sign(await usdc.wallet(1000n)), 'base64')
    const broken = [wire.subarray(0, 200), Buffer.concat([wire, Buffer.of(0)]), randomBytes(1233)]
    for (const each of [undefined, 7, '', 'not base 64', ...broken.map((bytes) => bytes.toString('base64'))]) {
      expect(await outcomeOf(each)).toBe('400 malformed_payment')
    }
  })

  test("a change to any byte but the fee payer's signature is refused, and that one changes nothing", async () => {
    const transaction = await sign(await usdc.wallet(1000n))
    const wire = Buffer.from(transaction, 'base64')
    const original = await readTransaction({ transaction })
    const change = fc.asyncProperty(fc.nat(wire.length - 1), fc.integer({ min: 1, max: 255 }), async (at, bits) => {
      const changed = Buffer.from(wire).fill(wire[at] ^ bits, at, at + 1)
      const read = readTransaction({ transaction: changed.toString('base64') })
      if (at >= 1 && at <= 64) expect(await read).toEqual(original)
      else await expect(read).rejects.toThrow(Problem)
    })
    await fc.assert(change, { seed: 1, numRuns: 150 })
  })

  test("any bytes in an account are read or passed over, and the runtime's own list of blockhashes is read", () => {
    const anything = fc.property(fc.uint8Array({ maxLength: 400, size: 'max' }), fc.nat(2), (bytes, kind) => {
      const data = Buffer.from(bytes.map((byte, at) => (at === 165 ? kind : at === 45 ? 1 : byte)))
      const account = { program: token2022, lamports: 1, data }
      expect([mintIn(account), tokenAccountIn(account), lookupTableIn(account)].filter(Boolean).length).toBeLessThan(2)
    })
    fc.assert(anything, { seed: 1, numRuns: 150 })
    const svm = new LiteSVM()
    const list = { program: '', lamports: 1, data: Buffer.from(svm.getAccount(recentBlockhashes).data) }
    expect(ageOf(getBase58Encoder().encode(svm.latestBlockhash()), list)).toBe(0)
  })
})

describe('claims and funds', () => {
  const times = (count: number, wallet: Wallet) => Promise.all(Array.from({ length: count }, () => sign(wallet)))

  test("one message is one payment, however it is encoded and whatever is in the fee payer's slot", async () => {
    const wire = Buffer.from(await sign(await usdc.wallet(5000n)), 'base64')
    const scribbled = Buffer.from(wire).fill(7, 1, 65)
    expect(await atOnce([wire.toString('base64'), wire.toString('base64url'), scribbled.toString('base64')])).toBe(1)
    expect(await outcomeOf(scribbled.toString('base64url'))).toBe('402 payment_used')
  })

  test("each of an owner's accounts has its own funds", async () => {
    const first = await usdc.wallet(2000n)
    const second = { ...first, source: await usdc.fund(first.signer.address, 1000n, { at: newAddress() }) }
    expect(await atOnce([...(await times(3, first)), ...(await times(3, second))])).toBe(3)
  })

  test("a delegate spends no more than their allowance, nor what the owner's calls hold", async () => {
    const owner = await usdc.wallet(0n)
    const delegate = { ...owner, signer: (await newKey()).signer }
    await usdc.fund(owner.signer.address, 9000n, { delegate: [delegate.signer.address, 2000n] })
    expect(await atOnce(await times(4, delegate))).toBe(2)
    await usdc.fund(owner.signer.address, 2000n, { delegate: [delegate.signer.address, 2000n] })
    expect(await atOnce([...(await times(2, delegate)), ...(await times(2, owner))])).toBe(2)
  })

  test('a payment that has landed and is not booked yet is not counted twice', async () => {
    const wallet = await usdc.wallet(2000n)
    const [landed, booking] = [gate(), gate()]
    door.intercept = (method, answer) => {
      if (method !== 'sendTransaction') return answer()
      door.intercept = undefined
      landed.open()
      const signature = answer()
      return booking.opened.then(() => signature)
    }
    const first = outcomeOf(await sign(wallet))
    await landed.opened
    expect(await outcomeOf(await sign(wallet))).toBe('200 ok')
    booking.open()
    expect(await first).toBe('200 ok')
  })
})

describe('settlement', () => {
  /** Loses what is sent, and yields the first of it. */
  function dropSends(): Promise<unknown> {
    return new Promise((resolve) => {
      door.intercept = (method, answer, [wire]) => (method === 'sendTransaction' ? (resolve(wire) ?? 'lost') : answer())
    })
  }
  const stateOf = async (on: TestExchange, { signer }: Wallet) =>
    (await on.query<{ state: string }>('SELECT state FROM payments WHERE payer = ?', [signer.address]))[0]?.state

  test('a transaction is in the ledger before it leaves, and is sent again when it is dropped', async () => {
    const wallet = await usdc.wallet(1000n)
    const paying = outcomeOf(await sign(wallet))
    await dropSends()
    expect(await stateOf(exchange, wallet)).toBe('sent')
    door.intercept = undefined
    expect([await paying, usdc.balance(wallet.source)]).toEqual(['200 ok', 0n])
  })

  test('a payment that goes bad during the work costs no fee', async () => {
    const wallet = await usdc.wallet(1000n)
    const before = lamports()
    exchange.upstream.handler = (_request, response) =>
      usdc.fund(wallet.signer.address, 0n).then(() => response.end('{}'))
    expect([await outcomeOf(await sign(wallet)), lamports()]).toEqual(['402 insufficient_funds', before])
  })

  test('a transaction that fails on chain buys nothing', async () => {
    const wallet = await usdc.wallet(1000n)
    door.intercept = (method, answer) =>
      method === 'sendTransaction' ? usdc.fund(wallet.signer.address, 0n).then(answer) : answer()
    expect([await outcomeOf(await sign(wallet)), await stateOf(exchange, wallet)]).toEqual([
      '402 insufficient_funds',
      'failed',
    ])
  })

  test('an outcome is never 402 until a node with the history has seen the blockhash expire', async () => {
    const impatient = await start({ chain: { rpcUrl: door.url, settleTimeout: '1s' } })
    const wallet = await usdc.wallet(1000n)
    const [transaction, key] = [await sign(wallet), randomUUID()]
    const retry = () => outcomeOf(transaction, { url: impatient.url, key })
    const first = retry()
    await dropSends()
    const pruned = new Promise((resolve) => {
      door.intercept = (method, answer) => (method === 'getFirstAvailableBlock' ? (resolve(0) ?? node.slot) : answer())
    })
    node.advance(150)
    await pruned
    expect([await first, await retry()]).toEqual(['503 settlement_pending', expect.stringMatching(/^409/)])
    door.intercept = undefined
    await expect.poll(() => stateOf(impatient, wallet)).toBe('failed')
    expect([await retry(), usdc.balance(wallet.source)]).toEqual(['402 payment_used', 1000n])
  })

  test('two nodes on PostgreSQL share claims and funds, and one finishes what the other had sent', async () => {
    const config = { database: await createDatabase(inject('postgresUrl')), lease: '1s' }
    const pair = await start({ nodes: 2, chain: { rpcUrl: door.url }, config })
    const [rich, poor, wallet] = await Promise.all([9000n, 2000n, 1000n].map((units) => usdc.wallet(units)))
    expect(await atOnce(Array(6).fill(await sign(rich)), pair)).toBe(1)
    expect(await atOnce(await Promise.all(Array.from({ length: 6 }, () => sign(poor))), pair)).toBe(2)

    pair.upstream.handler = undefined
    const [transaction, key, runs] = [await sign(wallet), randomUUID(), pair.upstream.seen.length]
    const lost = call(transaction, { url: pair.urls[0], key }).catch(() => {})
    await dropSends()
    await Promise.all([pair.servers[0].close({ grace: 0 }), lost])
    expect(await stateOf(pair, wallet)).toBe('sent')
    door.intercept = undefined
    await expect.poll(() => outcomeOf(transaction, { url: pair.urls[1], key })).toBe('200 ok')
    expect([pair.upstream.seen.length - runs, usdc.balance(wallet.source)]).toEqual([1, 0n])
  })

  test('a node that hangs is passed over, and with none left nothing is asked of the buyer', async () => {
    const spare = await node.listen()
    const guarded = await start({ chain: { rpcUrl: [door.url, spare.url], rpcTimeout: '1s' } })
    const wallet = await usdc.wallet(2000n)
    door.intercept = () => new Promise(() => {})
    expect(await outcomeOf(await sign(wallet), guarded)).toBe('200 ok')
    door.intercept = spare.intercept = () => Promise.reject(new Error('down'))
    expect(await outcomeOf(await sign(wallet), guarded)).toBe('503 chain_unavailable')
  })

  test('an empty fee payer makes the exchange unready, and is not blamed on the buyer', async () => {
    const health = async () => (await (await fetch(`${exchange.url}/scrip/health`)).json()).checks[devnet]
    expect(await health()).toBe('ok')
    seller.setLamports(5000n)
    onTestFinished(() => seller.setLamports(1_000_000_000n))
    exchange.skip(3000)
    expect(await health()).toBe('signer_out_of_gas')
    expect(await outcomeOf(await sign(await usdc.wallet(1000n)))).toBe('503 signer_out_of_gas')
  })

  test('the audit holds a settled payment to the chain', async () => {
    const wallet = await usdc.wallet(2000n)
    const evidence = await sign(wallet)
    const { transaction } = decodeHeader((await call(evidence)).response, 'payment-response')
    const payment = {
      asset: usdc.address,
      payer: wallet.signer.address,
      payTo: seller.payTo,
      amount: 1000n,
      evidence,
      transaction,
      fromBlock: 0,
    }
    const audit = await openSolanaAudit(exchange.config.solana[0], silentLog)
    onTestFinished(audit.close)
    expect(await audit.check(payment)).toBeUndefined()
    for (const change of [
      { amount: 999n },
      { payTo: newAddress() },
      { payer: newAddress() },
      { asset: modern.address },
    ]) {
      expect(await audit.check({ ...payment, ...change })).toMatch('did not move')
    }
    expect(await audit.check({ ...payment, evidence: await sign(wallet) })).toMatch('not the one that the payer signed')
    expect(await audit.check({ ...payment, transaction: '2'.repeat(87) })).toMatch('is not on chain')
  })
})

describe('start-up', () => {
  const asset = (mint: { address: Address }, decimals = 6) => ({
    asset: { address: mint.address, symbol: 'USDC', decimals },
  })
  const extended = (type: number, value: Buffer) => new TestMint(node, newAddress(), token2022).extend(type, value)

  test.each<[string, () => object]>([
    ['has 6 decimals, not 9', () => asset(usdc, 9)],
    ["is not a token's mint", () => asset({ address: seller.till })],
    ['takes a fee', () => asset(extended(1, Buffer.alloc(108).fill(1, 88, 89)))],
    ['runs a hook', () => asset(extended(14, Buffer.alloc(64, 1)))],
    // A hook's authority alone does not stop it, so the next check does.
    ['has no token account', () => asset(extended(14, Buffer.alloc(64).fill(1, 0, 32)))],
    ['has no token account', () => ({ payTo: seller.till })],
  ])('refuses, saying "%s"', async (message, chain) => {
    await expect(seller.start({ chain: chain() })).rejects.toThrow(message)
  })

  test('refuses a node of another network, even as a fallback, and a fee payer with no SOL', async () => {
    door.intercept = () => '5eykt4UsFv8P8NJdTREpY1vzqKqZKvdpKuc147dw2N9d'
    await expect(seller.start({ chain: { rpcUrl: [seller.url, door.url] } })).rejects.toThrow('it serves solana:5eykt')
    const env = { SCRIP_SOLANA_KEY: JSON.stringify([...(await newKey()).secret]) }
    await expect(seller.start({ env })).rejects.toThrow('has less than 0.001 SOL')
  })

  test('takes a key file, and never repeats a bad key', async () => {
    const read = (key?: string) => readFeePayer({ SCRIP_SOLANA_KEY: key })
    expect((await read(` ${JSON.stringify([...seller.secret])}\n`)).address).toBe(seller.feePayer)
    await expect(read()).rejects.toThrow('SCRIP_SOLANA_KEY is not set')
    const bytes = fc.uint8Array({ minLength: 63, maxLength: 65 }).map((key) => JSON.stringify([...key]))
    const bad = fc.asyncProperty(fc.oneof(bytes, fc.stringMatching(/^\[?\w{1,90}$/)), async (key) => {
      await expect(read(key)).rejects.toThrow(/^SCRIP_SOLANA_KEY is not a Solana secret key\. [\w ,]+ key file\.$/)
    })
    await fc.assert(bad, { seed: 1, numRuns: 50 })
  })
})
