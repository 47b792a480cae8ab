// Offer, voucher, exercise, verify, call. docs/verifier.md has the config that it runs against.
import { once } from 'node:events'
import { createServer } from 'node:http'
import { createProver, Kinds, proofHeaders } from 'scrip-exchange'
import { createBuyer } from 'scrip-exchange/client'
import { acceptTokens, requestToken } from 'scrip-exchange/tokens'

const { SCRIP_KEY, SCRIP_URL: exchange = 'http://127.0.0.1:4020', API_URL: api = 'http://127.0.0.1:3000' } = process.env

// The seller's API. It holds no secret, and no gateway stands in front of it.
const guard = acceptTokens({ exchange, audience: api })
const server = createServer((request, response) => guard(request, response, () => response.end('Sunny')))
await once(server.listen(Number(new URL(api).port), '127.0.0.1'), 'listening')

// Accepting an offer pays for a voucher.
const buyer = createBuyer({ key: SCRIP_KEY })
const [offer] = await buyer.offers(exchange)
console.log(`offer: ${offer.id}`)
const { voucher, key } = await buyer.accept(exchange, offer.id)
console.log(`voucher: ${voucher.credits} credits`)

// The voucher is an instrument. Exercising one of its rights yields proofs.
const serialised = await fetch(`${exchange}/scrip/v1/vouchers/${voucher.id}/instrument`, {
  headers: { authorization: `Bearer ${key}` },
})
const instrument = new Kinds().deserialise(await serialised.text())
const proofs = await instrument.exercise({ path: '/forecast/:city' }, createProver({ voucherKey: key }))
console.log(`proofs: ${proofs.map(({ kind }) => kind)}`)

// The verifier trades them for a token, which is good for one call.
const { url, headers } = await requestToken({ exchange, url: `${api}/forecast/Oslo`, headers: proofHeaders(proofs) })
const answer = await fetch(url, { headers })
console.log(`call: ${await answer.text()}, ${answer.headers.get('scrip-credits-remaining')} credits left`)
const again = await fetch(url, { headers })
console.log(`again: ${(await again.json()).code}`)

server.close()
