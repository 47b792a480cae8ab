// The official x402 stack at its best. Its facilitator and its handler are in this process, so it has no hop that
// Scrip has. Its sends are queued, without which most collide on a nonce, and it polls for receipts every 10 ms.
import { createServer } from 'node:http'
import { x402Facilitator } from '@x402/core/facilitator'
import { type FacilitatorEvmSigner, toFacilitatorEvmSigner } from '@x402/evm'
import { ExactEvmScheme as ExactFacilitator } from '@x402/evm/exact/facilitator'
import { ExactEvmScheme as ExactServer } from '@x402/evm/exact/server'
import { paymentMiddleware, x402ResourceServer } from '@x402/express'
import express from 'express'
import { createWalletClient, type Hex, http, publicActions } from 'viem'
import { privateKeyToAccount } from 'viem/accounts'
import { baseSepolia } from 'viem/chains'
import { localNetwork } from '../../src/values/network.js'
import { announce, forecast } from './announce.js'

const [rpcUrl = '', key, payTo = ''] = process.argv.slice(2)
const account = privateKeyToAccount(key as Hex)
const chain = { ...baseSepolia, rpcUrls: { default: { http: [rpcUrl] } } }
const client = createWalletClient({ account, chain, transport: http(rpcUrl), pollingInterval: 10 }).extend(
  publicActions,
)

let turn: Promise<unknown> = Promise.resolve()
function writeContract(call: Parameters<typeof client.writeContract>[0]): Promise<Hex> {
  const sent = turn.then(() => client.writeContract(call))
  turn = sent.catch(() => {})
  return sent
}

const signer = { ...client, address: account.address, writeContract } as unknown as FacilitatorEvmSigner & {
  address: Hex
}
const facilitator = new x402Facilitator().register(localNetwork, new ExactFacilitator(toFacilitatorEvmSigner(signer)))
const server = new x402ResourceServer({
  verify: (payment, terms) => facilitator.verify(payment, terms),
  settle: (payment, terms) => facilitator.settle(payment, terms),
  getSupported: async () => facilitator.getSupported() as never,
}).register(localNetwork, new ExactServer())

const accepts = { scheme: 'exact', price: '$0.001', network: localNetwork, payTo } as const
// The middleware resolves its own copy of @x402/core, whose class has the same shape.
const app = express().use(paymentMiddleware({ 'GET /forecast/*': { accepts } }, server as never))
app.get('/forecast/:city', (_request, response) => response.json(forecast))
announce(createServer(app))
