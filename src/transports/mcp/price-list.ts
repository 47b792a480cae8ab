import { UriTemplate } from '@modelcontextprotocol/sdk/shared/uriTemplate.js'
import type { Ware } from './shelf.js'
import type { Kind } from './wire.js'

interface Resource {
  readonly ware: Ware
  readonly template: UriTemplate | undefined
  /** Whether some server could take a folded URI for this resource. */
  resembles(reading: string): boolean
}

/** Finds what a request is for. Names match exactly; among templates, the first that was added wins. */
export class PriceList {
  readonly #exact = new Map<string, Ware>()
  readonly #resources: Resource[] = []
  #longestUri = 1024

  add(ware: Ware): void {
    this.#exact.set(`${ware.kind} ${ware.name}`, ware)
    if (ware.kind !== 'resources') return
    if (UriTemplate.isTemplate(ware.name)) {
      this.#longestUri = Math.min(this.#longestUri, longestFor(ware.name))
      const folded = new UriTemplate(ware.name.toLowerCase())
      const resembles = (reading: string) => folded.match(reading) !== null || folded.match(`${reading}/`) !== null
      this.#resources.push({ ware, template: new UriTemplate(ware.name), resembles })
    } else {
      const own = readingsOf(ware.name)
      this.#resources.unshift({ ware, template: undefined, resembles: (reading) => own.includes(reading) })
    }
  }

  /** By the name that it was added under, which for a template is the template. */
  named(kind: Kind, name: string): Ware | undefined {
    return this.#exact.get(`${kind} ${name}`)
  }

  find(kind: Kind, name: string): Ware | undefined {
    const exact = this.named(kind, name)
    if (kind !== 'resources' || (exact && !UriTemplate.isTemplate(name))) return exact
    if (name.length > this.#longestUri || !URL.canParse(name) || new URL(name).href !== name) return undefined
    const at = this.#resources.findIndex(({ template }) => template?.match(name))
    const found = this.#resources[at]
    if (!found) return undefined
    // The server reads the URI in its own way, so no reading may leave the template or lead to something before it.
    const decoded = fold(name)
    if (decoded.length > this.#longestUri) return undefined
    if (/[\p{Cc}\\]|(^|[/:=])\.+[\s;]*([/;?#&]|$)|%[\da-f]{2}/u.test(decoded)) return undefined
    if (decoded.split('/').length > name.split('/').length && !found.resembles(decoded)) return undefined
    const readings = readingsOf(name)
    const others = this.#resources.slice(0, at)
    return others.some(({ resembles }) => readings.some(resembles)) ? undefined : found.ware
  }
}

/**
 * Variables that can take each other's characters make a failing match try every way to split the text, here and at
 * the server. This is the length at which there are about a million.
 */
function longestFor(template: string): number {
  const segments = template
    .replace(/\{[+#][^}]*\}/g, '\0')
    .replace(/\{[/?&][^}]*\}/g, '/')
    .split('/')
  let rivals = 0
  for (const segment of segments) {
    const [plain, greedy] = [segment.split('{').length - 1, segment.split('\0').length - 1]
    rivals += plain + greedy > 1 ? plain + greedy : greedy
  }
  let splits = 1_000_000
  for (let factor = 2; factor <= rivals; factor++) splits *= factor
  return template.replace(/\{[^}]*\}/g, '').length + Math.floor(splits ** (1 / Math.max(rivals, 1)))
}

function fold(uri: string): string {
  let text = uri
  for (let round = 0; round < 3; round++) {
    text = text.replace(/(%[\da-f]{2})+/gi, (run) => Buffer.from(run.replaceAll('%', ''), 'hex').toString())
    text = text.normalize('NFKC')
  }
  return text.toUpperCase().toLowerCase()
}

/** Folded, and then without each thing that some server ignores. */
function readingsOf(uri: string): string[] {
  const whole = fold(uri)
  const plain = whole
    .replace(/#.*/s, '')
    .replace(/^([^/]*\/\/)(?:[^/?]*@)?([^/?]*?)(?::\d*)?(?=[/?]|$)/, '$1$2')
    .replace(/(?<=[^:/])\/{2,}/g, '/')
  const bare = plain
    .replace(/\?.*/s, '')
    .replace(/;[^/]*/g, '')
    .replace(/[\s.]+(?=\/|$)/g, '')
    .replace(/\/+$/, '')
  return [whole, plain, bare]
}
