import { AgentCard } from '@a2a-js/sdk'
import { parseLegacyAgentCard } from '@a2a-js/sdk/compat/v0_3/client'
import { LegacyJsonRpcTransportHandler } from '@a2a-js/sdk/compat/v0_3/server'
import { type A2ARequestHandler, ServerCallContext } from '@a2a-js/sdk/server'
import { InputError, messageOf } from '../../values/problem.js'
import { buildPaymentAgentCard, type Card, termsIn } from './extension.js'

const blank = {
  name: 'Agent',
  description: '',
  version: '1.0.0',
  skills: [],
  defaultInputModes: ['text/plain'],
  defaultOutputModes: ['text/plain'],
}

/** A card of either version as one of 1.0, with both payment extensions. */
export function readCard(typed: Card): AgentCard {
  const card = { ...blank, ...buildPaymentAgentCard(typed, termsIn(typed)) }
  try {
    if (!('supportedInterfaces' in card)) return parseLegacyAgentCard({ url: '', ...card })
    return AgentCard.fromJSON(AgentCard.toJSON(card as unknown as AgentCard))
  } catch (error) {
    throw new InputError(`The agent card cannot be read: ${messageOf(error)}`)
  }
}

/** The card says only what is served here. It has changed, so its signatures would no longer hold. */
export function servedAt(card: AgentCard, url: string): AgentCard {
  const served = { url, protocolBinding: 'JSONRPC', tenant: '' }
  return {
    ...card,
    supportedInterfaces: ['1.0', '0.3'].map((protocolVersion) => ({ ...served, protocolVersion })),
    capabilities: card.capabilities && { ...card.capabilities, extendedAgentCard: false },
    signatures: [],
  }
}

/** The card's JSON for each version. That of 0.3 also lists the interfaces as 1.0 does, so any client can use it. */
export async function cardDocuments(card: AgentCard): Promise<{ current: string; legacy: string }> {
  const current = AgentCard.toJSON(card) as { supportedInterfaces: unknown }
  // The SDK exports its translation only as this method's answer, and through Express.
  const source: Partial<A2ARequestHandler> = { getAuthenticatedExtendedAgentCard: async () => card }
  const answer = await new LegacyJsonRpcTransportHandler(source as A2ARequestHandler).handle(
    { jsonrpc: '2.0', id: 1, method: 'agent/getAuthenticatedExtendedCard' },
    new ServerCallContext(),
  )
  if (!('result' in answer)) throw new InputError(`The agent card has no form in 0.3: ${JSON.stringify(answer)}`)
  const legacy = { ...(answer.result as object), supportedInterfaces: current.supportedInterfaces }
  return { current: JSON.stringify(current), legacy: JSON.stringify(legacy) }
}
