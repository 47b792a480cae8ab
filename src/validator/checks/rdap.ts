import { z } from 'zod'
import { Cache, failureMs } from './cache.js'
import { type Http, type HttpReply, redirectOf } from './http.js'
import { tldOf } from './names.js'
import type { Settings } from './options.js'
import type { Registration, Registry } from './registration.js'
import type { Rests } from './rests.js'
import { hostOf, isWebUrl } from './syntax.js'

const bootstrap = z.object({ services: z.array(z.tuple([z.array(z.string()), z.array(z.string())])) })
const entity = z.object({
  roles: z.array(z.string()).catch([]),
  vcardArray: z.tuple([z.string(), z.array(z.array(z.unknown()))]).catch(['vcard', []]),
})
const record = z.object({
  objectClassName: z.literal('domain'),
  events: z.array(z.object({ eventAction: z.string(), eventDate: z.string().catch('') })).catch([]),
  entities: z.array(entity).catch([]),
})

const mostRedirects = 3
const day = 86_400_000

/** RFC 9082 and 9083, with the server found by RFC 9224. */
export class Rdap implements Registry {
  readonly name = 'rdap'
  readonly #servers: Cache<ReadonlyMap<string, string> | undefined>

  constructor(
    private readonly settings: Settings,
    private readonly http: Http,
    private readonly rests: Rests,
  ) {
    this.#servers = new Cache(1, settings.clock)
  }

  async find(domain: string): Promise<Registration | undefined> {
    const base = this.settings.rdapUrl ?? (await this.#serverOf(tldOf(domain)))
    if (!base) return undefined
    const { status, body } = await this.#get(new URL(`${base.replace(/\/$/, '')}/domain/${domain}`))
    if (status !== 200) throw new Error(`RDAP answered ${status}`)
    const { events, entities } = record.parse(JSON.parse(body))
    const created = Date.parse(events.find(({ eventAction }) => eventAction === 'registration')?.eventDate ?? '')
    const card = entities.find(({ roles }) => roles.includes('registrar'))?.vcardArray[1]
    const registrar = card?.find(([property]) => property === 'fn')?.[3]
    return {
      createdAt: Number.isNaN(created) ? null : created,
      registrar: typeof registrar === 'string' && registrar !== '' ? registrar.slice(0, 200) : null,
    }
  }

  async #serverOf(tld: string): Promise<string | undefined> {
    const { rdapBootstrapUrl, clock } = this.settings
    if (!rdapBootstrapUrl) return undefined
    const { value: servers } = await this.#servers.get('', () =>
      this.#readList(new URL(rdapBootstrapUrl)).then(
        (value) => ({ value, until: clock() + day }),
        () => ({ value: undefined, until: clock() + failureMs }),
      ),
    )
    if (!servers) throw new Error('The list of RDAP servers could not be read')
    return servers.get(tld)
  }

  async #readList(url: URL): Promise<Map<string, string>> {
    const servers = new Map<string, string>()
    for (const [tlds, urls] of bootstrap.parse(JSON.parse((await this.#get(url)).body)).services) {
      const base = urls.find((each) => each.startsWith('https:')) ?? urls[0]
      if (base) for (const tld of tlds) servers.set(tld, base)
    }
    return servers
  }

  async #get(url: URL, redirects = 0): Promise<HttpReply> {
    if (!isWebUrl(url) || redirects > mostRedirects) throw new Error('RDAP redirected to nowhere')
    const reply = await this.rests.ask(hostOf(url), async () => {
      const headers = { accept: 'application/rdap+json, application/json' }
      const answer = await this.http.request(url, { headers, maxBytes: 1_000_000 })
      if (answer.status === 429 || answer.status >= 500) throw new Error(`RDAP answered ${answer.status}`)
      return answer
    })
    const next = redirectOf(reply)
    return next ? this.#get(new URL(next, url), redirects + 1) : reply
  }
}
