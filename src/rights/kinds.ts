import { z } from 'zod'
import { parseJson } from '../values/json.js'
import { InputError } from '../values/problem.js'
import { type Capability, UnknownCapability } from './capability.js'
import type { Condition, Tagged } from './condition.js'
import { Instrument } from './instrument.js'
import { readAgreementFulfilled } from './kinds/agreement-fulfilled.js'
import { readConstant } from './kinds/constant.js'
import { readContractCall } from './kinds/contract-call.js'
import { readCredits } from './kinds/credits.js'
import { readCryptoCondition } from './kinds/crypto-condition.js'
import { readHolder } from './kinds/holder.js'
import { readPayment } from './kinds/payment.js'
import { readPaymentApproval } from './kinds/payment-approval.js'
import { readPaymentChannel } from './kinds/payment-channel.js'
import { readTimeWindow } from './kinds/time-window.js'
import { Right, unknownKind } from './right.js'
import { account, address, amount, readTerms } from './terms.js'

/** Makes a condition or a capability from its serialised terms, without `kind`. It throws on terms that are wrong. */
export type KindReader<T> = (terms: Record<string, unknown>) => T

const conditions: Record<string, KindReader<Condition>> = {
  constant: readConstant,
  payment: readPayment,
  holder: readHolder,
  credits: readCredits,
  timeWindow: readTimeWindow,
  paymentApproval: readPaymentApproval,
  paymentChannel: readPaymentChannel,
  contractCall: readContractCall,
  cryptoCondition: readCryptoCondition,
  agreementFulfilled: readAgreementFulfilled,
}

const capabilities: Record<string, z.ZodType<object>> = {
  constant: z.strictObject({ value: z.unknown() }),
  route: z.strictObject({ service: z.string(), method: z.string(), path: z.string() }),
  document: z.strictObject({ did: z.string() }),
  voucher: z.strictObject({
    offer: z.string(),
    credits: amount.optional(),
    duration: z.int().positive().optional(),
    services: z.array(z.string()).optional(),
    trial: z.boolean(),
  }),
}

// Not rebuilt by the schema, which would drop a member named __proto__ and so change the hash.
const tagged = z.custom<Tagged>(
  (json) => typeof (json as Tagged | null)?.kind === 'string',
  'write an object with a kind',
)
const rule = z.strictObject({
  required: z.boolean().optional(),
  locked: z.string().optional(),
  default: z.string().optional(),
})

const instrument = z.strictObject({
  kind: z.literal('instrument'),
  format: z.literal(1, 'only format 1 is known: upgrade Scrip'),
  description: z.string().optional(),
  issuer: address.optional(),
  holder: account.optional(),
  rights: z.array(
    z.strictObject({
      kind: z.literal('right'),
      description: z.string().optional(),
      capability: tagged,
      conditions: z.array(tagged).max(32).nullish(),
      parameters: z.record(z.string(), rule).optional(),
    }),
  ),
})

const longestInstrument = 4 * 2 ** 20

/**
 * The kinds of condition and capability that a program knows: Scrip's own, and any that it adds.
 *
 * @example
 * const kinds = new Kinds().condition('weekday', ({ day }) => weekday(day))
 * const instrument = kinds.deserialise(text)
 */
export class Kinds {
  readonly #conditions = new Map(Object.entries(conditions))
  readonly #capabilities = new Map<string, KindReader<Capability>>(
    Object.entries(capabilities).map(([kind, schema]) => [kind, (terms) => ({ ...readTerms(schema, terms), kind })]),
  )

  condition(kind: string, read: KindReader<Condition>): this {
    register(this.#conditions, kind, read)
    return this
  }

  capability(kind: string, read: KindReader<Capability>): this {
    register(this.#capabilities, kind, read)
    return this
  }

  get conditionKinds(): string[] {
    return [...this.#conditions.keys()]
  }

  /** A condition of a kind that is not registered serialises as it came, and never holds. */
  readCondition(json: Tagged): Condition {
    const { kind, ...terms } = json
    const refuse = () => Promise.reject(unknownKind(kind))
    return this.#conditions.get(kind)?.(terms) ?? { kind, prove: refuse, verify: refuse, toJSON: () => json }
  }

  /** Reads an instrument from its text, or from the JSON value. Throws an `InputError` that names what is wrong. */
  deserialise(source: string | object): Instrument {
    const { rights, ...terms } = within('The instrument', () => {
      if (typeof source !== 'string') return readTerms(instrument, source)
      if (source.length > longestInstrument) throw new InputError(`it is longer than ${longestInstrument} characters`)
      return readTerms(instrument, parseJson(source.trim()))
    })
    return new Instrument({
      ...terms,
      rights: rights.map((right, place) => {
        const where = `The instrument: rights.${place}`
        return new Right({
          ...right,
          capability: within(`${where}.capability`, () => this.#readCapability(right.capability)),
          conditions: right.conditions?.map((json, at) =>
            within(`${where}.conditions.${at}`, () => this.readCondition(json)),
          ),
        })
      }),
    })
  }

  #readCapability(json: Tagged): Capability {
    const { kind, ...terms } = json
    return this.#capabilities.get(kind)?.(terms) ?? new UnknownCapability(json)
  }
}

function register<T>(readers: Map<string, T>, kind: string, read: T): void {
  if (readers.has(kind))
    throw new InputError(`The kind ${JSON.stringify(kind)} is registered already. Choose another name.`)
  readers.set(kind, read)
}

function within<T>(place: string, read: () => T): T {
  try {
    return read()
  } catch (error) {
    throw error instanceof InputError ? new InputError(`${place}: ${error.message}`) : error
  }
}
