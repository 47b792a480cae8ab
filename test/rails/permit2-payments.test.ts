import { randomUUID } from 'node:crypto'
import { HTTPFacilitatorClient } from '@x402/core/server'
import { PERMIT2_ADDRESS, x402ExactPermit2ProxyABI, x402ExactPermit2ProxyAddress } from '@x402/evm'
import { ExactEvmScheme } from '@x402/evm/exact/server'
import { UptoEvmScheme } from '@x402/evm/upto/server'
import { paymentMiddleware, setSettlementOverrides, x402ResourceServer } from '@x402/express'
import express from 'express'
import fc from 'fast-check'
import { type Address, encodeDeployData, encodeFunctionData, type Hex, multicall3Abi, parseAbi } from 'viem'
import { generatePrivateKey, privateKeyToAccount, privateKeyToAddress } from 'viem/accounts'
import { afterAll, beforeAll, beforeEach, describe, expect, inject, test } from 'vitest'
import { audit } from '../../src/operations/audit.js'
import { refund } from '../../src/operations/refund.js'
import { showsPayment } from '../../src/rails/permit2/order.js'
import { decodeApproval, decodePayload } from '../../src/rails/permit2/payload.js'
import { localNetwork, multicallAddress } from '../../src/values/network.js'
import { openScene, useChain } from '../faults/scene.js'
import { BareToken, OwnedWallet } from '../support/artifacts.js'
import { startExchange, type TestExchange } from '../support/exchange.js'
import {
  addPermit2,
  approve,
  bare,
  bareAsset,
  held,
  mint,
  newPayer,
  permit2Fetch,
  permit2Payment,
  type Signer,
  type Signing,
  sendAs,
} from '../support/permit2.js'
import { createDatabase } from '../support/postgres.js'
import { listen } from '../support/sellers.js'
import { gate } from '../support/upstream.js'
import { decodeHeader, inSeconds, paymentHeader, signPayment, usdc } from '../support/x402.js'

const chain = useChain()
const stranger: Address = '0x000000000000000000000000000000000000dEaD'
const routes = {
  'GET /fixed': { price: '$0.001' },
  'GET /metered': { price: { min: '$0', max: '$0.01' } },
}
const byPermit2 = { extra: { assetTransferMethod: 'permit2', name: 'USDC', version: '2' } }
const inBare = { asset: bare, extra: { assetTransferMethod: 'permit2' } }

/** Two nodes on PostgreSQL, which take USDC and the bare token. */
let exchange: TestExchange
let turn = 0
beforeAll(async () => {
  await addPermit2(chain)
  const config = { database: await createDatabase(inject('postgresUrl')), facilitator: {} }
  exchange = await startExchange(chain, { routes, nodes: 2, config, chain: { otherAssets: [bareAsset] } })
})
beforeEach(() => {
  exchange.upstream.handler = (request, response) => {
    response
      .setHeader('scrip-cost', new URL(request.url ?? '', exchange.url).searchParams.get('cost') ?? '$0.004')
      .end()
  }
})
afterAll(() => exchange.stop())

type Order = Awaited<ReturnType<typeof order>>

async function order(payer: Signer, path: string, signing: Signing = {}, { urls } = exchange) {
  const signed = await permit2Payment(payer, await fetch(urls[0] + path), signing)
  const send = (headers: Record<string, string> = signed.headers) =>
    fetch(urls[turn++ % urls.length] + path, { headers })
  return { ...signed, send }
}

async function outcome(sent: Response | Promise<Response>): Promise<string> {
  const response = await sent
  return response.ok ? 'answered' : `${response.status} ${(await response.json()).code}`
}

/** Sends orders, and holds their work until `meanwhile` is done. */
async function during(orders: Pick<Order, 'send'>[], meanwhile: () => Promise<unknown>): Promise<Response[]> {
  const { upstream } = exchange
  const [work, expected] = [gate(), upstream.seen.length + orders.length]
  upstream.handler = (_request, response) => work.opened.then(() => response.setHeader('scrip-cost', '$0.004').end())
  const responses = orders.map((each) => each.send())
  await expect.poll(() => upstream.seen.length).toBe(expected)
  await meanwhile().finally(work.open)
  return Promise.all(responses)
}

function settleCall({ payment }: Pick<Order, 'payment'>) {
  const { permit2Authorization: signed, signature } = payment.payload
  const args = [signed, signed.from, signed.witness, signature]
  const data = encodeFunctionData({ abi: x402ExactPermit2ProxyABI, functionName: 'settle', args })
  return { to: x402ExactPermit2ProxyAddress, data }
}

function batch(...calls: { to: Address; data: Hex }[]): Promise<Hex> {
  const args = [calls.map(({ to, data }) => ({ target: to, callData: data, allowFailure: true }))] as const
  const data = encodeFunctionData({ abi: multicall3Abi, functionName: 'aggregate3', args })
  return sendAs(chain, stranger, { to: multicallAddress, data })
}

function invalidate({ payment }: Order): Promise<Hex> {
  const { from, nonce } = payment.payload.permit2Authorization
  const abi = parseAbi(['function invalidateUnorderedNonces(uint256, uint256)'])
  const args = [BigInt(nonce) >> 8n, 1n << (BigInt(nonce) & 255n)] as const
  return sendAs(chain, from, { to: PERMIT2_ADDRESS, data: encodeFunctionData({ abi, args }) })
}

const receiptOf = (response: Response) => decodeHeader(response, 'payment-response')
const spentBy = async ({ address }: Signer, token = usdc) => 100_000n - (await held(chain, token, address))

test('a challenge offers upto first for a metered price, and Permit2 for the token that needs it', async () => {
  const [fixed, metered] = await Promise.all(
    ['/fixed', '/metered'].map(async (path) => decodeHeader(await fetch(exchange.url + path), 'payment-required')),
  )
  const ways = ({ accepts }) => accepts.map(({ scheme, asset, extra }) => [scheme, asset, extra])
  const facilitatorAddress = privateKeyToAddress(exchange.env.SCRIP_SIGNER_KEY)
  const exact = [
    ['exact', usdc, { name: 'USDC', version: '2' }],
    ['exact', bare, inBare.extra],
  ]
  expect(ways(fixed)).toEqual(exact)
  expect(ways(metered)).toEqual([
    ['upto', usdc, { ...byPermit2.extra, facilitatorAddress }],
    exact[0],
    ['upto', bare, { ...inBare.extra, facilitatorAddress }],
    exact[1],
  ])
  expect([fixed, metered].map(({ extensions }) => 'eip2612GasSponsoring' in extensions)).toEqual([false, true])
})

describe('upto', () => {
  test.each([
    ['$0.004', 4000n],
    ['$5', 10_000n],
  ])('a reported cost of %s is settled for %i, which the audit can see', async (cost, amount) => {
    const payer = await newPayer(chain)
    const receipt = receiptOf(await permit2Fetch(payer, chain)(`${exchange.url}/metered?cost=${cost}`))
    expect([receipt.amount, await spentBy(payer)]).toEqual([String(amount), amount])

    const hash = receipt.transaction
    const [{ evidence }] = await exchange.query('SELECT evidence FROM payments WHERE tx_hash = ?', [hash])
    const mined = {
      ...(await chain.client.getTransaction({ hash })),
      ...(await chain.client.getTransactionReceipt({ hash })),
    }
    const payment = { asset: usdc, payer: payer.address, payTo: exchange.payTo, amount, evidence }
    const renumbered = JSON.stringify({ ...JSON.parse(evidence), nonce: '1' })
    const claimed = [payment, { ...payment, amount: amount - 1n }, { ...payment, evidence: renumbered }]
    expect(claimed.map((each) => showsPayment(mined, each))).toEqual([true, false, false])
  })

  test('a call that costs nothing sends no transaction, and its payment is still used up', async () => {
    const payer = await newPayer(chain)
    const { send } = await order(payer, '/metered?cost=$0')
    expect(receiptOf(await send())).toMatchObject({ amount: '0', transaction: '' })
    expect([await outcome(send()), await spentBy(payer)]).toEqual(['402 payment_used', 0n])
  })
})

test('scrip refund repays what an upto call cost, once, and refuses a token with no EIP-3009', async () => {
  const [payer, other, till] = [
    await newPayer(chain),
    await newPayer(chain, { token: bare }),
    await chain.wallet(9000n),
  ]
  const gasKey = await chain.gasKey()
  const repay = ({ headers }: Response) =>
    refund(exchange.config, headers.get('scrip-receipt') ?? '', { keys: () => ({ key: till.key, gasKey }) })
  const metered = await (await order(payer, '/metered')).send()
  for (const outcome of ['refunded', 'already_refunded']) {
    expect(await repay(metered)).toMatchObject({ outcome, amount: 4000n, buyer: payer.address })
  }
  const inOther = await (await order(other, '/fixed', { terms: inBare })).send()
  await expect(repay(inOther)).rejects.toMatchObject({ code: 'refund_unsupported' })
  expect([await spentBy(payer), await chain.balanceOf(till.account.address)]).toEqual([0n, 5000n])
})

test("the official Express middleware is paid through our facilitator, by Permit2 and for upto's real cost", async () => {
  const server = new x402ResourceServer(new HTTPFacilitatorClient({ url: `${exchange.url}/scrip/facilitator` }))
  server.register(localNetwork, new ExactEvmScheme()).register(localNetwork, new UptoEvmScheme())
  const terms = { network: localNetwork, payTo: exchange.payTo }
  const priced = {
    'GET /fixed': { accepts: { ...terms, scheme: 'exact', price: { ...inBare, amount: '1000' } } },
    'GET /cost/*': { accepts: { ...terms, scheme: 'upto', price: '$0.01' } },
  }
  const app = express().use(paymentMiddleware(priced, server))
  app.get('/fixed', (_request, response) => void response.json({}))
  app.get('/cost/:amount', ({ params }, response) => {
    setSettlementOverrides(response, { amount: params.amount })
    response.json({})
  })
  const [url, payer, other] = [await listen(app), await newPayer(chain), await newPayer(chain, { token: bare })]
  const responses = [
    await permit2Fetch(other)(`${url}/fixed`),
    ...(await Promise.all([2500, 0, 10_001].map((cost) => permit2Fetch(payer)(`${url}/cost/${cost}`)))),
  ]
  expect(responses.map(({ status }) => status)).toEqual([200, 200, 200, 402])
  expect([await spentBy(other, bare), await spentBy(payer)]).toEqual([1000n, 2500n])
})

describe('an allowance', () => {
  test('that is missing gets 412 with a challenge, and the same payment works once it is given', async () => {
    const payer = await newPayer(chain, { token: bare, allowance: 0n })
    const { send } = await order(payer, '/fixed', { terms: inBare })
    const refusal = await send()
    expect(decodeHeader(refusal, 'payment-required').error).toBe('permit2_allowance_required')
    expect(await outcome(refusal)).toBe('412 permit2_allowance_required')
    await approve(chain, payer.address, bare, 1000n)
    expect([await outcome(send()), await spentBy(payer, bare)]).toEqual(['answered', 1000n])
  })

  test('for 12 calls serves 12 of 20 that overlap their settlements, and refuses the rest before any work', async () => {
    const payer = await newPayer(chain, { token: bare, allowance: 12_000n })
    const orders = await Promise.all(Array.from({ length: 20 }, () => order(payer, '/fixed', { terms: inBare })))
    const before = exchange.upstream.seen.length
    const statuses: number[] = []
    const caller = async () => {
      for (let next = orders.pop(); next; next = orders.pop()) statuses.push((await next.send()).status)
    }
    await Promise.all(Array.from({ length: 6 }, caller))
    expect(statuses.sort()).toEqual([...Array(12).fill(200), ...Array(8).fill(412)])
    expect([exchange.upstream.seen.length - before, await spentBy(payer, bare)]).toEqual([12, 12_000n])
  })

  test('is shared by both schemes on both nodes, and an EIP-3009 payment takes none of it', async () => {
    const payer = await newPayer(chain, { allowance: 11_000n })
    const { headers } = await signPayment(payer, { to: exchange.payTo })
    const plain = { send: () => fetch(`${exchange.url}/fixed`, { headers }) }
    const exact = () => order(payer, '/fixed', { terms: byPermit2 })
    const responses = await during([plain, await order(payer, '/metered'), await exact()], async () => {
      expect(await outcome((await exact()).send())).toBe('412 permit2_allowance_required')
    })
    expect([responses.map(({ status }) => status), await spentBy(payer)]).toEqual([[200, 200, 200], 6000n])
  })
})

describe('gas sponsoring', () => {
  test('a buyer with no gas and no allowance pays by upto and by exact, call after call', async () => {
    const scene = await openScene(chain, { routes, chain: { asset: { transfer: 'permit2' } } })
    const payer = await newPayer(chain, { allowance: 0n })
    const urls = [`${scene.url}/fixed`, `${scene.url}/fixed`, ...exchange.urls.map((url) => `${url}/metered`)]
    for (const url of urls) expect(await outcome(permit2Fetch(payer, chain)(url))).toBe('answered')
    expect([await spentBy(payer), await chain.client.getBalance(payer)]).toEqual([10_000n, 0n])
  })

  test('of two permits at once, one is served and the other is refused before any work', async () => {
    const payer = await newPayer(chain, { allowance: 0n })
    const [first, second] = [await order(payer, '/metered', { chain }), await order(payer, '/metered', { chain })]
    const [response] = await during([first], async () => {
      expect(await outcome(second.send())).toBe('412 permit2_allowance_required')
    })
    expect([response.status, await outcome(second.send())]).toEqual([200, '412 permit2_allowance_required'])
    expect(await spentBy(payer)).toBe(4000n)
  })

  test('a permit that is not needed is left unused, so a larger allowance stays', async () => {
    const payer = await newPayer(chain, { allowance: 0n })
    const { send } = await order(payer, '/metered', { chain })
    await approve(chain, payer.address, usdc, 50_000n)
    expect(await outcome(send())).toBe('answered')
    const abi = parseAbi(['function allowance(address, address) view returns (uint256)'])
    expect(await chain.client.readContract({ address: usdc, abi, args: [payer.address, PERMIT2_ADDRESS] })).toBe(
      46_000n,
    )
  })

  test.each([
    [{ amount: '20000' }, 'permit2_2612_amount_mismatch'],
    [{ spender: stranger }, 'eip2612_spender_not_permit2'],
    [{ from: stranger }, 'eip2612_from_mismatch'],
    [{ asset: bare }, 'eip2612_asset_mismatch'],
    [{ deadline: '1' }, 'eip2612_deadline_expired'],
    [{ deadline: '99999999999' }, 'invalid_eip2612_signature'],
  ])('a permit with %j is refused as %s', async (change, reason) => {
    const { payment, send } = await order(await newPayer(chain, { allowance: 0n }), '/metered', { chain })
    Object.assign(payment.extensions.eip2612GasSponsoring.info, change)
    const response = await send(paymentHeader(payment))
    expect([response.status, decodeHeader(response, 'payment-required').error]).toEqual([402, reason])
  })
})

test('one nonce is one claim, whatever the scheme and the token', async () => {
  const payer = await newPayer(chain)
  await mint(chain, bare, payer.address, 100_000n)
  await approve(chain, payer.address, bare)
  const signed = { nonce: 7n }
  const other = await order(payer, '/fixed', { terms: inBare, signed })
  await during([await order(payer, '/metered', { signed })], async () => {
    expect(await outcome(other.send())).toBe('409 payment_in_progress')
  })
  expect([await outcome(other.send()), await spentBy(payer, bare)]).toEqual(['402 payment_used', 0n])
})

describe('while the work runs, a payment', () => {
  async function two() {
    const payer = await newPayer(chain)
    const exact = () => order(payer, '/fixed', { terms: byPermit2 })
    return { payer, one: await exact(), other: await exact() }
  }

  test('that someone else submits is found and booked', async () => {
    const { payer, one } = await two()
    let theirs: Hex | undefined
    const [response] = await during([one], async () => {
      theirs = await sendAs(chain, stranger, settleCall(one))
    })
    expect([receiptOf(response).transaction, await spentBy(payer)]).toEqual([theirs, 1000n])
  })

  test('that someone else submits in a batch with another is booked, and so is the other', async () => {
    const { payer, one, other } = await two()
    const responses = await during([one, other], () => batch(settleCall(one), settleCall(other)))
    expect([await Promise.all(responses.map(outcome)), await spentBy(payer)]).toEqual([['answered', 'answered'], 2000n])
  })

  test("whose nonce is invalidated is not paid by its twin's transfer", async () => {
    const { payer, one, other } = await two()
    const responses = await during([one, other], async () => {
      await invalidate(one)
      const { to, data } = settleCall(other)
      await sendAs(chain, stranger, { to, data: `${data}${settleCall(one).data.slice(10)}` })
    })
    expect(await Promise.all(responses.map(outcome))).toEqual(['402 payment_cancelled', 'answered'])
    expect(await spentBy(payer)).toBe(1000n)
  })

  test('in a batch that names two spent nonces and has one transfer does not count', async () => {
    const { one, other } = await two()
    const [response] = await during([one], async () => {
      await invalidate(one)
      await batch(settleCall(one), settleCall(other))
    })
    expect(await outcome(response)).toBe('402 payment_cancelled')
  })

  test('is not paid by the transfer of an EIP-3009 authorization, which is another payment', async () => {
    const { payer, one } = await two()
    const { authorization, signature } = await signPayment(payer, { to: exchange.payTo })
    const abi = parseAbi(['function transferWithAuthorization(address,address,uint256,uint256,uint256,bytes32,bytes)'])
    const data = encodeFunctionData({ abi, args: [...Object.values(authorization), signature] })
    const [response] = await during([one], async () => {
      await invalidate(one)
      await batch({ to: usdc, data }, settleCall(one))
    })
    expect([await outcome(response), await spentBy(payer)]).toEqual(['402 payment_cancelled', 1000n])
  })

  test('whose nonce is spent on a permit for another payee gets no answer', async () => {
    const payer = await newPayer(chain)
    const signed = { nonce: 9n }
    const elsewhere = await order(payer, '/fixed', { terms: { ...byPermit2, payTo: stranger }, signed })
    const ours = await order(payer, '/fixed', { terms: byPermit2, signed })
    const [response] = await during([ours], () => sendAs(chain, stranger, settleCall(elsewhere)))
    expect(await outcome(response)).toBe('402 payment_cancelled')
  })
})

test('a token that takes a fee is refused before the work, or if it starts to, before any money moves', async () => {
  const payer = await newPayer(chain, { token: bare })
  const terms = { asset: bare }
  const charge = () =>
    chain.operator.send(
      bare,
      encodeFunctionData({ abi: BareToken.abi, functionName: 'setFee', args: [payer.address, 1n] }),
    )
  const [late] = await during([await order(payer, '/metered', { terms })], charge)
  const runs = exchange.upstream.seen.length
  const early = (await order(payer, '/fixed', { terms: inBare })).send()
  expect([await outcome(late), await outcome(early)]).toEqual(['402 transfer_fee', '402 transfer_fee'])
  expect([exchange.upstream.seen.length, await spentBy(payer, bare)]).toEqual([runs, 0n])
})

test("a smart wallet pays by both schemes, and only with its owner's signature", async () => {
  const [owner, impostor] = [privateKeyToAccount(generatePrivateKey()), privateKeyToAccount(generatePrivateKey())]
  const address = privateKeyToAddress(generatePrivateKey())
  await chain.operator.place(address, encodeDeployData({ ...OwnedWallet, args: [owner.address] }))
  await mint(chain, usdc, address, 100_000n)
  const wallet = { ...owner, address }
  const key = { 'idempotency-key': randomUUID() }
  const sponsored = await order(wallet, '/metered', { chain })
  expect(await outcome(sponsored.send({ ...sponsored.headers, ...key }))).toBe('answered')
  expect(await outcome((await order(wallet, '/fixed', { terms: byPermit2 })).send())).toBe('answered')
  await approve(chain, address, usdc)
  const forged = await order({ ...impostor, address }, '/metered')
  expect(await outcome(forged.send({ ...forged.headers, ...key }))).toBe('402 invalid_signature')
  expect(await spentBy(wallet)).toBe(5000n)
})

test('a payment on other terms than the price is refused under the name that x402 has for it', async () => {
  const payer = await newPayer(chain)
  const witness = {
    to: exchange.payTo,
    facilitator: privateKeyToAddress(exchange.env.SCRIP_SIGNER_KEY),
    validAfter: 0n,
  }
  const cases = {
    permit2_amount_mismatch: { permitted: { token: usdc, amount: 9999n } },
    permit2_token_mismatch: { permitted: { token: bare, amount: 10_000n } },
    invalid_permit2_spender: { spender: x402ExactPermit2ProxyAddress },
    invalid_permit2_recipient_mismatch: { witness: { ...witness, to: stranger } },
    upto_facilitator_mismatch: { witness: { ...witness, facilitator: stranger } },
    permit2_not_yet_valid: { witness: { ...witness, validAfter: inSeconds(3600) } },
    permit2_deadline_expired: { deadline: inSeconds(-1) },
    payment_too_long: { deadline: inSeconds(48 * 3600) },
    invalid_permit2_signature: { from: stranger },
  }
  const runs = exchange.upstream.seen.length
  for (const [reason, signed] of Object.entries(cases)) {
    const response = await (await order(payer, '/metered', { signed })).send()
    expect([response.status, decodeHeader(response, 'payment-required').error]).toEqual([402, reason])
  }
  expect(exchange.upstream.seen).toHaveLength(runs)
})

test('a payment with any member replaced is either well formed or a 400 that names the member', async () => {
  const { payment, send } = await order(await newPayer(chain, { allowance: 0n }), '/metered', { chain })
  const good = {
    payload: payment.payload,
    extensions: { eip2612GasSponsoring: { info: payment.extensions.eip2612GasSponsoring.info } },
  }
  const paths = (value: unknown, path: string[] = []): string[][] =>
    typeof value === 'object'
      ? Object.entries(value).flatMap(([k, v]) => [[...path, k], ...paths(v, [...path, k])])
      : []
  const odd = fc.oneof(fc.jsonValue(), fc.constantFrom('-1', '1e3', '0x', '0x10', '9'.repeat(78), 2 ** 53, 1.5, ''))
  const members = paths(good).filter((path) => path.length > 1)
  const property = fc.property(fc.constantFrom(...members), odd, (path, value) => {
    const json = structuredClone(good)
    path.slice(0, -1).reduce((inner, key) => inner[key], json)[path.at(-1)] = value
    let numbers: bigint[]
    try {
      const { nonce, deadline, permitted, witness } = decodePayload('upto', json.payload).permit2Authorization
      numbers = [nonce, deadline, permitted.amount, witness.validAfter, decodeApproval(json.extensions)?.amount ?? 0n]
    } catch (error) {
      return void expect([error.status, error.message]).toEqual([400, expect.stringContaining(path.join('.'))])
    }
    expect(numbers.map((number) => BigInt.asUintN(256, number))).toEqual(numbers)
  })
  fc.assert(property, { seed: 1, numRuns: 500 })
  payment.payload.permit2Authorization.witness = null
  expect(await outcome(send(paymentHeader(payment)))).toBe('400 malformed_payment')
})

test('the audit finds all of those payments on chain, and notices one that is booked under another nonce', async () => {
  const { ok, discrepancies, totals } = await audit(exchange.config)
  expect([ok, discrepancies, totals.checkedOnChain > 0]).toEqual([true, [], true])
  const id = (await (await order(await newPayer(chain), '/metered')).send()).headers.get('scrip-receipt') ?? ''
  await exchange.query(`UPDATE payments SET evidence = replace(evidence, '"nonce":"', '"nonce":"1') WHERE id = ?`, [id])
  expect((await audit(exchange.config)).discrepancies).toMatchObject([{ code: 'transfer_missing', id }])
})

test('when a node dies with an upto payment on its way, another books it, and the retry gets the answer', async () => {
  const config = { database: await createDatabase(inject('postgresUrl')), lease: '1s' }
  const scene = await openScene(chain, { routes, config })
  scene.upstream.handler = (_request, response) => response.setHeader('scrip-cost', '$0.003').end('the answer')
  const payer = await newPayer(chain, { allowance: 0n })
  const signed = await order(payer, '/metered', { chain }, scene)
  const headers = { ...signed.headers, 'idempotency-key': randomUUID() }
  await chain.pauseMining()
  const lost = signed.send(headers).catch(() => undefined)
  await chain.pooled(1)
  await Promise.all([scene.servers[0].close({ grace: 0 }), lost])
  await chain.mine()
  expect(await scene.paymentStates()).toEqual(['sent'])

  const { url } = await scene.join()
  await expect.poll(scene.paymentStates).toEqual(['settled'])
  await expect.poll(async () => (await fetch(`${url}/metered`, { headers })).text()).toBe('the answer')
  expect([scene.upstream.seen.length, await scene.revenue(), await spentBy(payer)]).toEqual([1, 3000n, 3000n])
})

test('a config that needs a contract which the chain lacks does not start, and any other does', async () => {
  for (const [address, name] of [
    [x402ExactPermit2ProxyAddress, "x402's exact proxy"],
    [PERMIT2_ADDRESS, 'Permit2'],
  ]) {
    await chain.rpc('anvil_setCode', [address, '0x'])
    await expect(startExchange(chain, { chain: { asset: bareAsset } })).rejects.toThrow(`lacks ${name} at ${address}`)
  }
  const { url, logs } = await openScene(chain, { routes })
  const { accepts } = decodeHeader(await fetch(`${url}/metered`), 'payment-required')
  expect(accepts.map(({ scheme }) => scheme)).toEqual(['exact'])
  expect(logs).toContainEqual(
    expect.objectContaining({ level: 'warn', message: expect.stringContaining('upto is off') }),
  )
  await addPermit2(chain)
})
