import { z } from 'zod'
import type { Hex } from '../values/address.js'
import { parseJson } from '../values/json.js'
import { InputError } from '../values/problem.js'
import { canonicalJson } from './canonical.js'

export interface ExerciseOptions {
  /** The last continuation that `save` was given. */
  readonly resume?: string | undefined
  /** Stores a continuation durably. It holds proofs of payment, so keep it as private as a key. */
  save?(continuation: string): unknown
}

const schema = z.strictObject({
  format: z.literal(1),
  right: z.string(),
  /** By the condition's place. */
  steps: z.record(
    z.string(),
    z.strictObject({ proof: z.looseObject({ kind: z.string() }).optional(), hint: z.unknown().optional() }),
  ),
})

type Entry = z.infer<typeof schema>['steps'][string]

/** How far the exercise of one right has come. */
export class Continuation {
  readonly #state: z.infer<typeof schema>
  readonly #options: ExerciseOptions

  constructor(right: Hex, options: ExerciseOptions) {
    this.#options = options
    this.#state = options.resume === undefined ? { format: 1, right, steps: {} } : read(options.resume)
    if (this.#state.right !== right) {
      throw new InputError('The continuation is of another right. Resume that one with it, or start afresh without.')
    }
  }

  at(place: number): Entry {
    return this.#state.steps[place] ?? {}
  }

  async record(place: number, entry: { proof?: { readonly kind: string }; hint?: unknown }): Promise<void> {
    this.#state.steps[place] = entry
    await this.#options.save?.(canonicalJson(this.#state))
  }
}

function read(text: string): z.infer<typeof schema> {
  try {
    return schema.parse(parseJson(text.trim()))
  } catch {
    throw new InputError(
      'The continuation is damaged or from a newer Scrip. Starting afresh could pay again: restore it.',
    )
  }
}
