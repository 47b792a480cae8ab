import { Challenge } from 'mppx'
import { evm, Mppx } from 'mppx/client'
import type { PrivateKeyAccount } from 'viem'

const charge = (account: PrivateKeyAccount) => evm.charge({ account, authorization: { name: 'USDC', version: '2' } })

/** mppx's paying fetch. */
export function mppFetch(account: PrivateKeyAccount) {
  return Mppx.create({ methods: [charge(account)], polyfill: false }).fetch
}

export async function challengeAt(url: string, method = 'GET'): Promise<Challenge.Challenge> {
  const refusal = await fetch(url, { method })
  await refusal.arrayBuffer()
  return Challenge.fromResponse(refusal)
}

/** The header that mppx would send in answer to a challenge. */
export async function mppPayment(account: PrivateKeyAccount, challenge: Challenge.Challenge) {
  const { createCredential } = charge(account)
  const request = { challenge, context: {} } as Parameters<typeof createCredential>[0]
  return { authorization: await createCredential(request) }
}

/** The status of an answer, and the code of its problem. */
export async function verdict(answer: Promise<Response>): Promise<string> {
  const response = await answer
  const { code = '' } = (await response.json()) as { code?: string }
  return `${response.status} ${code}`.trim()
}
