import { createHash, randomBytes } from 'node:crypto'
import { readdirSync, readFileSync, rmSync, writeFileSync } from 'node:fs'
import { join } from 'node:path'
import { type Address, erc20Abi, type Hex, isAddressEqual, zeroAddress } from 'viem'
import { generatePrivateKey, privateKeyToAccount, privateKeyToAddress } from 'viem/accounts'
import { afterAll, beforeAll, expect, onTestFinished, test, vi } from 'vitest'
import { AccessCondition, DocumentRegistry, EscrowCondition } from '../src/chain/artifacts.js'
import { plainName } from '../src/client/documents/destination.js'
import { downloadDocument, type Order } from '../src/client/documents/download.js'
import { Escrow } from '../src/client/documents/escrow.js'
import type { Listing } from '../src/client/documents/listing.js'
import { publishDocument } from '../src/client/documents/publish.js'
import { obtainAccess } from '../src/client/documents/purchase.js'
import { callAsHolder, exchangeCall } from '../src/client/exchange-requests.js'
import type { Contracts } from '../src/config/config.js'
import { Keyring } from '../src/exchange/documents/keyring.js'
import { parseConfig, type Server, serve } from '../src/index.js'
import { audit } from '../src/operations/audit.js'
import { chunkSize, parseDid, partSize, seal, sealedSize } from '../src/values/sealed-file.js'
import { startTestChain, type TestChain, type Wallet } from './support/chain.js'
import { checkout, scratchFolder, start } from './support/cli.js'
import { deployOn } from './support/contracts.js'
import { silentLog } from './support/exchange.js'
import { newDatabase, openLedger } from './support/ledgers.js'
import { startUpstream, type TestUpstream } from './support/upstream.js'
import { signPayment, usdc } from './support/x402.js'

const dollar = 1_000_000n
const [held, paid, refunded] = [1, 2, 3]

let chain: TestChain
let contracts: Contracts
let upstream: TestUpstream

beforeAll(async () => {
  ;[chain, upstream] = await Promise.all([startTestChain(), startUpstream()])
  contracts = await deployOn(chain)
})
afterAll(() => Promise.all([chain.stop(), upstream.stop()]))

const eventually = (check: () => Promise<unknown>) => vi.waitFor(check, { timeout: 20_000, interval: 50 })
const mined = async (hash: Promise<Hex>) => chain.client.waitForTransactionReceipt({ hash: await hash })
const escrow = () => ({ address: contracts.escrowCondition, abi: EscrowCondition.abi }) as const
const purchaseOf = (id: Hex) => chain.client.readContract({ ...escrow(), functionName: 'getPurchase', args: [id] })
const reaches = (id: Hex, state: number) => eventually(async () => expect((await purchaseOf(id)).escrow).toBe(state))

async function newBuyer(): Promise<Wallet> {
  const wallet = await chain.wallet(10n * dollar)
  await chain.client.setBalance({ address: wallet.address, value: 10n ** 18n })
  return wallet
}

/** Locks a payment on any terms, as `scrip download` never would. */
async function lock(
  { account }: Wallet,
  listing: Listing,
  changes: { amount?: bigint; token?: Address; seller?: Address },
) {
  const terms = {
    documentId: parseDid(listing.did),
    token: usdc,
    amount: dollar,
    seller: listing.price.payTo,
    timeOut: 60n,
    ...changes,
  }
  const [seed, value] = [generatePrivateKey(), terms.token === usdc ? 0n : terms.amount]
  await mined(
    chain.client.writeContract({ ...escrow(), account, functionName: 'purchase', args: [seed, terms], value }),
  )
  return chain.client.readContract({ ...escrow(), functionName: 'purchaseIdOf', args: [account.address, seed] })
}

/** Does what a download does up to the lock, and is interrupted there. */
async function lockAndLeave({ account }: Wallet, listing: Listing) {
  const dealings = new Escrow(chain.url, account, listing)
  const resume = () => obtainAccess(dealings, listing, { max: dollar, patience: 0 })
  const pending = await resume().catch((error) => error)
  expect(pending).toMatchObject({ code: 'access_pending', message: expect.stringContaining('refund') })
  return { agreement: pending.extra.agreement as Hex, resume }
}

async function openShop({ engine = 'sqlite' as 'sqlite' | 'postgres', nodes = 1, deployed = true } = {}) {
  const [folder, payTo] = [scratchFolder(), privateKeyToAddress(generatePrivateKey())]
  const env = {
    SCRIP_SIGNER_KEY: await chain.gasKey(),
    SCRIP_SECRET: generatePrivateKey(),
    SCRIP_ADMIN_TOKEN: generatePrivateKey(),
  }
  const source = {
    ...{
      listen: '127.0.0.1:0',
      database: await newDatabase(engine),
      documents: join(folder, 'shelf'),
      payTo,
      lease: '1s',
    },
    chains: { 'eip155:84532': { rpcUrl: chain.url, ...(deployed && { contracts }) } },
  }
  const configWith = (routes: object) =>
    parseConfig({ ...source, services: { api: { upstream: upstream.url, routes } } })
  const errors: string[] = []
  const log = { ...silentLog, error: (_fields: object, message: string) => void errors.push(message) }
  const opened = await chain.client.getBlockNumber()
  let servers: Server[] = []
  const shop = {
    ...{ folder, payTo, env, errors, config: configWith({ 'GET /': 'free' }) },
    signer: privateKeyToAccount(env.SCRIP_SIGNER_KEY),
    url: (node = 0) => servers.at(node)?.url ?? '',
    sealed: ({ did }: Listing) => join(source.documents, `${parseDid(did).slice(2)}.sealed`),
    /** The signer's transactions, failed ones too, apart from those about instruments. */
    async sent() {
      const length = Number((await chain.client.getBlockNumber()) - opened)
      const blocks = await Promise.all(
        Array.from({ length }, (_, later) =>
          chain.client.getBlock({ blockNumber: opened + BigInt(later + 1), includeTransactions: true }),
        ),
      )
      const own = blocks
        .flatMap(({ transactions }) => transactions)
        .filter(({ from }) => isAddressEqual(from, shop.signer.address))
      return own.filter(({ to }) => to !== contracts.instrumentRegistry.toLowerCase()).length
    },
    stop: () => Promise.all(servers.map((server) => server.close({ grace: 200 }))),
    async start(changes: object = {}, routes: object = { 'GET /': 'free' }) {
      await shop.stop()
      const node = () => serve(configWith(routes), { env: { ...env, ...changes }, log })
      servers = await Promise.all(Array.from({ length: nodes }, node))
    },
    publish(bytes = randomBytes(100), changes: object = {}) {
      const file = join(scratchFolder(), 'report.bin')
      writeFileSync(file, bytes)
      return publishDocument({ url: shop.url(), adminToken: env.SCRIP_ADMIN_TOKEN, file, price: '$1', ...changes })
    },
    download({ did }: Listing, { account }: Wallet, changes: Partial<Order> = {}) {
      const output = join(scratchFolder(), 'copy')
      return downloadDocument({ url: shop.url(-1), did, account, rpcUrl: chain.url, max: dollar, output, ...changes })
    },
    ask: ({ did }: Listing, route: string, { account }: Wallet, send = fetch) =>
      callAsHolder({ fetch: send }, exchangeCall(shop.url(), 'GET', ['documents', did, route]), account),
  }
  onTestFinished(async () => void (await shop.stop()))
  await shop.start()
  return shop
}

test('a download gives the bytes that were published, at the borders of chunks and of parts', async () => {
  const shop = await openShop()
  const onePart = partSize - (sealedSize(partSize - 1) - (partSize - 1))
  expect(sealedSize(onePart)).toBe(partSize)
  const sizes = [0, 1, chunkSize, chunkSize + 1, onePart, onePart + 1]
  const trips = sizes.map(async (size) => {
    const bytes = randomBytes(size)
    const listing = await shop.publish(bytes)
    expect(listing.contentHash).toBe(`0x${createHash('sha256').update(bytes).digest('hex')}`)
    expect(readFileSync((await shop.download(listing, await newBuyer())).file).equals(bytes)).toBe(true)
  })
  await Promise.all(trips)
  await eventually(async () => expect(await chain.balanceOf(shop.payTo)).toBe(6n * dollar))
  expect((await audit(shop.config)).discrepancies).toEqual([])
})

test('the commands sell a file, and its agreement opens a guarded route to the grantee alone', async () => {
  const [shop, buyer, stranger, cwd] = [await openShop(), await newBuyer(), await newBuyer(), scratchFolder()]
  const env = { ...shop.env, SCRIP_KEY: buyer.key, SCRIP_RPC_URL: chain.url }
  const scrip = async (...args: string[]) => {
    const program = [join(checkout, 'dist/cli/main.js')]
    const { stdout, stderr } = await start(process.execPath, [...program, ...args, '--url', shop.url(), '--json'], {
      cwd,
      env,
    }).ended
    expect(stderr).toBe('')
    return JSON.parse(stdout)
  }
  writeFileSync(join(shop.folder, 'Q3 résumé.txt'), 'the figures')
  const { did } = await scrip('publish', join(shop.folder, 'Q3 résumé.txt'), '--price', '$0.25')
  const { agreement, paid: amount } = await scrip('download', did)
  expect([amount, readdirSync(cwd)]).toEqual(['250000', ['Q3 résumé.txt']])
  expect(readFileSync(join(cwd, 'Q3 résumé.txt'), 'utf8')).toBe('the figures')

  await shop.start(
    {},
    { 'GET /errata': { price: '$0.001', conditions: [{ kind: 'agreementFulfilled', document: did }] } },
  )
  const proofs = Buffer.from(JSON.stringify([{ kind: 'agreementFulfilled', agreement }])).toString('base64')
  const call = async ({ account }: Wallet) => {
    const { headers } = await signPayment(account, { to: shop.payTo })
    return (await fetch(`${shop.url()}/errata`, { headers: { ...headers, 'scrip-proofs': proofs } })).status
  }
  expect([await call(buyer), await call(stranger)]).toEqual([200, 403])
  expect(await chain.balanceOf(stranger.address)).toBe(10n * dollar)
})

test('two nodes on PostgreSQL grant once and pay the seller once, and a rerun pays nothing', async () => {
  const [shop, buyer] = [await openShop({ engine: 'postgres', nodes: 2 }), await newBuyer()]
  const listing = await shop.publish()
  const first = await shop.download(listing, buyer)
  expect(await shop.download(listing, buyer, { max: 0n })).toMatchObject({ agreement: first.agreement, paid: 0n })
  const ledger = await openLedger(shop.config.database, { role: 'tool' })
  await eventually(async () =>
    expect(await ledger.store.read('SELECT state FROM agreements')).toEqual([{ state: 'paid' }]),
  )
  expect([await chain.balanceOf(shop.payTo), await chain.balanceOf(buyer.address)]).toEqual([dollar, 9n * dollar])
  // To register, to grant and to settle.
  expect(await shop.sent()).toBe(3)
  const args = [buyer.address, contracts.escrowCondition] as const
  expect(await chain.client.readContract({ address: usdc, abi: erc20Abi, functionName: 'allowance', args })).toBe(0n)
})

test('a key needs a fresh proof and a permission that still stands', async () => {
  const [shop, buyer] = [await openShop(), await newBuyer()]
  const listing = await shop.publish()
  const statuses = () =>
    Promise.all(['key', 'content'].map(async (route) => (await shop.ask(listing, route, buyer)).status))
  expect(await statuses()).toEqual([403, 403])
  await reaches((await shop.download(listing, buyer)).agreement ?? '0x', paid)

  let replay = () => fetch(shop.url())
  const noting: typeof fetch = (...request) => {
    replay = () => fetch(...request)
    return replay()
  }
  expect((await shop.ask(listing, 'key', buyer, noting)).status).toBe(200)
  expect(await (await replay()).json()).toMatchObject({ code: 'proof_used' })

  const access = { address: contracts.accessCondition, abi: AccessCondition.abi, account: shop.signer } as const
  await mined(
    chain.client.writeContract({
      ...access,
      functionName: 'renouncePermission',
      args: [buyer.address, parseDid(listing.did)],
    }),
  )
  expect(await statuses()).toEqual([403, 403])
  await expect(shop.download(listing, buyer)).rejects.toMatchObject({ code: 'permission_renounced' })
  expect(await chain.balanceOf(buyer.address)).toBe(9n * dollar)
})

test('tampered or substituted content is not kept, and the download succeeds unpaid once it is restored', async () => {
  const [shop, buyer, folder] = [await openShop(), await newBuyer(), scratchFolder()]
  const listing = await shop.publish(randomBytes(2 * chunkSize))
  const [id, path, output] = [parseDid(listing.did), shop.sealed(listing), join(folder, 'copy')]
  const sound = readFileSync(path)
  writeFileSync(path, Buffer.from(sound).fill(0, chunkSize + 100, chunkSize + 132))
  await expect(shop.download(listing, buyer, { output })).rejects.toMatchObject({ code: 'document_damaged' })

  const stored = await (await openLedger(shop.config.database, { role: 'tool' })).documents.get(id)
  const key = (stored && new Keyring(shop.env.SCRIP_SECRET).unwrap(stored)) ?? Buffer.alloc(0)
  expect(stored?.wrappedKey).not.toContain(key.toString('hex'))
  const other: Buffer[] = []
  for await (const piece of seal([randomBytes(2 * chunkSize)], { id, key })) other.push(piece)
  writeFileSync(path, Buffer.concat(other))
  await expect(shop.download(listing, buyer, { output })).rejects.toMatchObject({ code: 'content_hash_mismatch' })
  expect(readdirSync(folder)).toEqual([])

  writeFileSync(path, sound)
  expect(await shop.download(listing, buyer, { output })).toMatchObject({ paid: 0n })
})

test('nothing is paid over the limit, over an existing file, or for a document that cannot be delivered', async () => {
  const [shop, buyer] = [await openShop(), await newBuyer()]
  const listing = await shop.publish()
  await expect(shop.download(listing, buyer, { max: dollar - 1n })).rejects.toMatchObject({ code: 'over_cap' })
  await expect(shop.download(listing, buyer, { output: shop.sealed(listing) })).rejects.toThrow('is never replaced')
  await expect(shop.download(listing, await chain.wallet(dollar))).rejects.toMatchObject({ code: 'gas_required' })
  rmSync(shop.sealed(listing))
  await expect(shop.download(listing, buyer)).rejects.toMatchObject({ code: 'document_unavailable' })
  expect(await chain.client.getTransactionCount({ address: buyer.address })).toBe(0)
  const names = ['../up', '/etc/x', 'a\\b', '.profile', '-rf', 'NUL.txt', 'a\u202eb', '', 'a (1).tar.gz']
  expect(names.filter(plainName)).toEqual(['a (1).tar.gz'])
})

test('publishing needs the admin token, a price, a whole upload and contracts', async () => {
  const shop = await openShop()
  await expect(shop.publish(undefined, { adminToken: 'guess' })).rejects.toMatchObject({ code: 'admin_token_required' })
  for (const price of ['$0', '0,5', '$0.0000001'])
    await expect(shop.publish(undefined, { price })).rejects.toThrow(price)
  const send = async (method: string, path: string, body: string) => {
    const headers = { authorization: `Bearer ${shop.env.SCRIP_ADMIN_TOKEN}` }
    return (await fetch(`${shop.url()}/scrip/v1/documents${path}`, { method, headers, body })).json() as Promise<{
      did?: string
      code?: string
    }>
  }
  const begin = (size: number) => send('POST', '', JSON.stringify({ name: 'a', size, price: '$1' }))
  const { did } = await begin(10)
  const refusals = [
    await begin(2 ** 40),
    await send('PUT', `/${did}/parts/0`, 'x'.repeat(100)),
    await send('PUT', `/${did}/parts/1`, 'x'),
    await send('PUT', `/${did}`, JSON.stringify({ contentHash: generatePrivateKey() })),
  ]
  expect(refusals.map(({ code }) => code)).toEqual([
    'malformed_request',
    'body_too_large',
    'malformed_request',
    'document_damaged',
  ])
  expect([(await fetch(`${shop.url()}/scrip/v1/documents/${did}`)).status, await shop.sent()]).toEqual([404, 0])
  await expect((await openShop({ deployed: false })).publish()).rejects.toMatchObject({ code: 'contracts_required' })
})

test('an underpayment is refunded and never granted, and junk costs the signer a bounded amount of gas', async () => {
  const [shop, buyer] = [await openShop(), await newBuyer()]
  const listing = await shop.publish()
  const approval = { address: usdc, abi: erc20Abi, functionName: 'approve', account: buyer.account } as const
  await mined(chain.client.writeContract({ ...approval, args: [contracts.escrowCondition, 10n * dollar] }))
  const junk = [
    await lock(buyer, listing, { token: zeroAddress }),
    await lock(buyer, listing, { seller: buyer.address }),
  ]
  const short = await lock(buyer, listing, { amount: dollar - 1n })
  const ledger = await openLedger(shop.config.database, { role: 'tool' })
  const count = async (test: string) => (await ledger.store.read(`SELECT id FROM agreements WHERE ${test}`)).length
  await eventually(async () => expect(await count(`due > ${await chain.client.getBlockNumber()}`)).toBe(1))
  await chain.client.mine({ blocks: 61 })
  await reaches(short, refunded)

  for (let more = 0; more < 10; more++) await lock(buyer, listing, { amount: 1n })
  await chain.client.mine({ blocks: 61 })
  await eventually(async () =>
    expect([await count("state = 'refunded'"), await count("state = 'left'")]).toEqual([10, 1]),
  )
  expect(await shop.sent()).toBe(11)
  expect(await Promise.all(junk.map(async (id) => (await purchaseOf(id)).escrow))).toEqual([held, held])
  expect([(await shop.ask(listing, 'key', buyer)).status, await chain.balanceOf(shop.payTo)]).toEqual([403, 0n])
})

test('after a restart the exchange grants what is in time and refunds what expired, and a buyer needs no exchange for a refund', async () => {
  const [shop, late, alone, timely] = await Promise.all([openShop(), newBuyer(), newBuyer(), newBuyer()])
  const listing = await shop.publish()
  await shop.stop()
  const [expired, abandoned] = [await lockAndLeave(late, listing), await lockAndLeave(alone, listing)]
  await expect(abandoned.resume()).rejects.toMatchObject({ code: 'access_pending' })
  expect(await chain.balanceOf(alone.address)).toBe(9n * dollar)
  await chain.client.mine({ blocks: listing.timeOut + 1 })
  await expect(abandoned.resume()).rejects.toMatchObject({ code: 'access_not_granted' })
  const { agreement } = await lockAndLeave(timely, listing)

  await shop.start()
  expect(await shop.download(listing, timely)).toMatchObject({ agreement, paid: 0n })
  await Promise.all([reaches(expired.agreement, refunded), reaches(agreement, paid)])
  const balances = await Promise.all([late.address, alone.address, timely.address, shop.payTo].map(chain.balanceOf))
  expect(balances).toEqual([10n * dollar, 10n * dollar, 9n * dollar, dollar])
  expect(await shop.download(listing, late)).toMatchObject({ paid: dollar })
})

test('a new secret or signer takes documents off sale, loudly, until the previous one is given once', async () => {
  const [shop, buyer] = [await openShop(), await newBuyer()]
  const listing = await shop.publish()
  const rotated = { SCRIP_SECRET: generatePrivateKey(), SCRIP_SIGNER_KEY: await chain.gasKey() }
  await shop.start(rotated)
  await expect(shop.download(listing, buyer)).rejects.toThrow('SCRIP_PREVIOUS_SECRET')
  await shop.start({ ...rotated, SCRIP_PREVIOUS_SECRET: shop.env.SCRIP_SECRET })
  await expect(shop.download(listing, buyer)).rejects.toThrow('SCRIP_PREVIOUS_SIGNER_KEY')
  expect(shop.errors).toEqual(
    expect.arrayContaining([/another SCRIP_SECRET/, /another signer/].map((text) => expect.stringMatching(text))),
  )

  await shop.start({ ...rotated, SCRIP_PREVIOUS_SIGNER_KEY: shop.env.SCRIP_SIGNER_KEY })
  const registry = {
    address: contracts.documentRegistry,
    abi: DocumentRegistry.abi,
    functionName: 'getDocument',
  } as const
  await eventually(async () => {
    const { owner } = await chain.client.readContract({ ...registry, args: [parseDid(listing.did)] })
    expect(owner).toBe(privateKeyToAddress(rotated.SCRIP_SIGNER_KEY))
  })
  expect(await shop.download(listing, buyer)).toMatchObject({ paid: dollar })
})
