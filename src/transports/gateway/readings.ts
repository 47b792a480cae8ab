import { Problem } from '../../values/problem.js'

export type Segments = readonly string[]

/** A request's path, in the one spelling that is matched and forwarded. */
export interface Path {
  /** Still percent-encoded, except where that never changes the meaning. */
  readonly encoded: Segments
  readonly decoded: Segments
}

const mostReadings = 64
const plain = /^[\w/~-]*$/

export function parsePath(path: string): Path {
  // A server that resolves the target against a base URL takes what follows two slashes for a host.
  if (/^\/[/\\]|#/.test(path)) throw ambiguous('it begins with two slashes or holds a #')
  if (plain.test(path)) {
    const segments = path.slice(1).split('/')
    return { encoded: segments, decoded: segments }
  }
  const escaped = path.replace(/[\x80-\xff]/g, (byte) => `%${byte.charCodeAt(0).toString(16).toUpperCase()}`)
  let decoded: string[]
  try {
    decoded = escaped.slice(1).split('/').map(decodeURIComponent)
  } catch {
    throw new Problem(400, 'malformed_request', 'The path has a broken escape. Percent-encode it as UTF-8.')
  }
  const encoded = escaped.replace(/%[\da-f]{2}/gi, (code) => (/[\w.~-]/.test(byteOf(code)) ? byteOf(code) : code))
  return { encoded: encoded.slice(1).split('/'), decoded }
}

function byteOf(code: string): string {
  return String.fromCharCode(Number.parseInt(code.slice(1), 16))
}

function decodeAgain(segment: string): string {
  try {
    return decodeURIComponent(segment)
  } catch {
    return segment.replace(/%[\da-f]{2}/gi, byteOf)
  }
}

function cutAt(mark: RegExp): (segments: Segments) => Segments {
  return (segments) => {
    const last = segments.findIndex((segment) => mark.test(segment))
    return last < 0 ? segments : [...segments.slice(0, last), segments[last]?.split(mark)[0] ?? '']
  }
}

function trimmed(segment: string): string {
  let end = segment.length
  while (end > 0 && /[\s.]/.test(segment.charAt(end - 1))) end--
  return segment.slice(0, end).trimStart()
}

/** What web servers do to a path before they route it. Each does its own selection of these. */
const habits: readonly ((segments: Segments) => Segments)[] = [
  (segments) => segments.map(decodeAgain),
  (segments) => segments.map(decodeAgain),
  (segments) => segments.map((segment) => segment.normalize('NFKC')),
  (segments) => segments.flatMap((segment) => segment.split('/')),
  (segments) => segments.flatMap((segment) => segment.split('\\')),
  cutAt(/[?#]/),
  cutAt(/;/),
  // Matrix parameters, as in Tomcat.
  (segments) => segments.map((segment) => segment.split(';')[0] ?? ''),
  // Windows file names.
  (segments) => segments.map((segment) => (isDots(segment) ? segment : trimmed(segment))),
  (segments) => segments.filter((segment, index) => segment !== '' || index === segments.length - 1),
]

const script = /\.(php|cgi|aspx?|jsp)$/i

/** What servers do with file names. A route that spells the name out is the seller's word on what it means. */
const fileHabits: readonly ((segments: Segments) => Segments)[] = [
  // A front controller: /index.php/premium.
  (segments) => segments.filter((segment) => !/^index\.\w+$/i.test(segment)),
  // Extra path after a script: /premium.php/anything.
  (segments) => segments.slice(0, segments.findIndex((segment) => script.test(segment)) + 1 || undefined),
  // A format, as in Rails: /premium.json.
  (segments) => {
    const last = segments.length - (segments.at(-1) === '' ? 2 : 1)
    return segments.map((segment, index) => (index === last ? segment.replace(/(?<=[^.])\.[^.]+$/, '') : segment))
  },
]

/** Every way in which a common web server might read a path, the path as it stands included. */
export function readingsOf({ encoded, decoded }: Path, spelledOut: boolean): Segments[] {
  if (encoded === decoded && !decoded.slice(0, -1).includes('')) return [decoded]
  const readings = new Map([[JSON.stringify(decoded), decoded]])
  for (const habit of spelledOut ? habits : [...habits, ...fileHabits]) {
    for (const reading of [...readings.values()].map(habit)) readings.set(JSON.stringify(reading), reading)
    if (readings.size > mostReadings) throw ambiguous('it has too many special characters')
  }
  for (const segment of [...readings.values()].flat()) {
    if (isDots(segment)) throw ambiguous('it has a segment of dots')
    // biome-ignore lint/suspicious/noControlCharactersInRegex: these are what it looks for
    if (/[\x00-\x1f\x7f]/.test(segment)) throw ambiguous('it has a control character')
  }
  return [...readings.values()]
}

function isDots(segment: string): boolean {
  return segment.includes('.') && !/[^\s.]/.test(segment)
}

export function ambiguous(reason: string): Problem {
  const detail = `Web servers disagree on what this request asks for: ${reason}. Spell it as the catalogue lists it.`
  return new Problem(400, 'ambiguous_path', detail)
}
