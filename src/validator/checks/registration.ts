import { Cache, failureMs, type Timed } from './cache.js'
import { registeredName } from './names.js'
import type { Settings } from './options.js'

export interface Registration {
  readonly createdAt: number | null
  readonly registrar: string | null
}

export interface Registry {
  readonly name: 'rdap' | 'whois'
  /** `undefined` when it is off or does not cover the top-level domain. It rejects when the lookup fails. */
  find(domain: string): Promise<Registration | undefined>
}

export interface Age {
  readonly days: number | null
  readonly registrar: string | null
  /** False for an age that is unknown because nobody publishes it. */
  readonly hasFailed: boolean
}

export const noAge: Age = { days: null, registrar: null, hasFailed: false }
export const youngDays = 30
const day = 86_400_000

/** Asks each registry in turn until one gives a date. Subdomains share the lookup of their registered name. */
export class Registrations {
  readonly #found: Cache<Registration & { hasFailed: boolean }>

  constructor(
    private readonly settings: Settings,
    private readonly registries: readonly Registry[],
  ) {
    this.#found = new Cache(settings.cacheSize, settings.clock)
  }

  async ageOf(domain: string): Promise<Timed<Age>> {
    const name = domain.startsWith('[') ? undefined : registeredName(domain)
    if (!name) return { value: noAge, until: Number.POSITIVE_INFINITY }
    const { value, until } = await this.#found.get(name, (own) => this.#load(own))
    const { createdAt, registrar, hasFailed } = value
    const days = createdAt === null ? null : Math.max(0, Math.floor((this.settings.clock() - createdAt) / day))
    return { value: { days, registrar, hasFailed }, until }
  }

  async #load(name: string): Promise<Timed<Registration & { hasFailed: boolean }>> {
    let createdAt: number | null = null
    let registrar: string | null = null
    let hasFailed = false
    for (const registry of this.registries) {
      try {
        const found = await registry.find(name)
        createdAt = found?.createdAt ?? null
        registrar ??= found?.registrar ?? null
      } catch {
        hasFailed = true
        this.settings.onLookupFailure?.({ check: registry.name, host: name })
      }
      if (createdAt !== null) break
    }
    hasFailed &&= createdAt === null
    return { value: { createdAt, registrar, hasFailed }, until: this.settings.clock() + (hasFailed ? failureMs : day) }
  }
}
