import { z } from 'zod'
import type { Condition, Tagged } from '../rights/condition.js'
import { type ParameterRules, sameParameter } from '../rights/parameters.js'
import { parseAddress } from '../values/address.js'
import { parseMoney, toUnits } from '../values/money.js'
import { InputError, messageOf } from '../values/problem.js'
import type { Market } from './chains.js'
import type { Draft } from './draft.js'
import { flag, refuse, scalar, section } from './fields.js'
import { suggest } from './nearest.js'
import type { Path } from './tree.js'

const conditionRemedy = 'write a list of conditions, each with its kind, such as - { kind: constant, holds: true }'

export const conditionsSchema = z
  .array(
    z.looseObject(
      {
        kind: z
          .string({ error: conditionRemedy })
          .describe('Such as timeWindow or contractCall. The other keys are its terms.'),
      },
      { error: conditionRemedy },
    ),
    {
      error: conditionRemedy,
    },
  )
  .max(16, { error: 'keep to 16 conditions' })
  .nullish()
  .describe('What must hold, in order, before the price or the credits.')

const ruleRemedy = 'write required, { locked: VALUE } or { default: VALUE }'
const value = scalar(String, { remedy: ruleRemedy }).meta({ type: ['string', 'number', 'boolean'] })
const rule = section(
  {
    required: flag.optional().describe('The caller must give it.'),
    locked: value.optional().describe('It always has this value.'),
    default: value.optional().describe('Its value when the caller gives none.'),
  },
  ruleRemedy,
)
const required = scalar(
  (text): z.output<typeof rule> => (/^required$/i.test(text) ? { required: true } : refuse(ruleRemedy)),
  {
    remedy: ruleRemedy,
  },
)

export const parametersSchema = z
  .record(z.string(), z.union([required, rule], { error: ruleRemedy }), {
    error: "write each query parameter's rule under its name",
  })
  .nullish()
  .describe("Rules for the query's parameters, by name.")

export function readParameters(
  draft: Draft,
  path: Path,
  typed: ParameterRules | null | undefined,
): ParameterRules | undefined {
  const seen = new Set<string>()
  for (const [name, { required, locked, default: fallback }] of Object.entries(typed ?? {})) {
    const given = [required || undefined, locked, fallback].filter((each) => each !== undefined)
    if (given.length !== 1) draft.faultOfKey([...path, name], `a parameter has one rule: ${ruleRemedy}`)
    if ([...seen].some((earlier) => sameParameter(earlier, name)))
      draft.faultOfKey([...path, name], 'some servers take it for an earlier one: keep one')
    seen.add(name)
  }
  return seen.size > 0 ? (typed ?? undefined) : undefined
}

export function readConditions(
  draft: Draft,
  path: Path,
  typed: readonly Tagged[] | null | undefined,
  market: Market,
): Condition[] {
  const known = market.kinds.conditionKinds.filter((kind) => !['payment', 'credits'].includes(kind))
  return (typed ?? []).flatMap((json, place) => {
    if (!known.includes(json.kind)) {
      const remedy = market.kinds.conditionKinds.includes(json.kind)
        ? 'use the keys price and credits'
        : suggest(json.kind, known)
      draft.fault([...path, place, 'kind'], `not a kind that can be attached: ${remedy}`)
      return []
    }
    try {
      return market.kinds.readCondition(withDefaults(json, market))
    } catch (error) {
      // A reader's message begins with the member at fault, which gives the line.
      const [, member = '', remedy] = /^(\w+): (.*)$/s.exec(messageOf(error)) ?? []
      if (remedy && draft.has([...path, place, member])) draft.faultOfKey([...path, place, member], remedy)
      else draft.faultOfKey([...path, place], messageOf(error))
      return []
    }
  })
}

/** Fills in what the rest of the config already says, and reads amounts as people type them. */
function withDefaults(json: Tagged, { chains, payTo }: Market): Tagged {
  const onChain = ['paymentApproval', 'contractCall', 'agreementFulfilled'].includes(json.kind)
  for (const name of onChain || json.kind === 'holder' ? ['address', 'asset', 'spender'] : []) {
    if (typeof json[name] === 'string') member(name, () => parseAddress(String(json[name])))
  }
  if (!onChain) return json
  const chain = chains.find(({ network }) => network === json.network || (!json.network && chains.length === 1))
  if (!chain)
    throw new InputError(`network: write one of those under chains: ${chains.map(({ network }) => network).join(', ')}`)
  const { network, asset, contracts } = chain
  if (json.kind === 'contractCall') return { ...json, network }
  if (json.kind === 'paymentApproval') {
    const own = String(json.asset ?? asset.address).toLowerCase() === asset.address.toLowerCase()
    const amount = own
      ? member('amount', () => String(toUnits(parseMoney(String(json.amount ?? '')), asset)))
      : json.amount
    return { asset: asset.address, spender: payTo, ...json, network, amount }
  }
  const { document, ...rest } = json
  const documentId = typeof document === 'string' ? document.replace(/^(did:.*:|0x)?(0x)?/, '0x') : undefined
  if (!contracts && !json.conditionStore)
    throw new InputError(`kind: it needs contracts under ${network}: run scrip deploy`)
  return {
    conditionStore: contracts?.conditionStore,
    accessCondition: contracts?.accessCondition,
    documentId,
    ...rest,
    network,
  }
}

function member<T>(name: string, read: () => T): T {
  try {
    return read()
  } catch (error) {
    throw error instanceof InputError ? new InputError(`${name}: ${error.message}`) : error
  }
}
